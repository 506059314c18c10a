// Damaged copies of sound bytes, for the fuzz tests. A failing case shrinks to fewer, smaller edits.
import fc from 'fast-check';

/** What happens at one place. The bytes are removed first, and others then inserted. */
export interface Edit {
  readonly flipBit?: number;
  readonly remove?: number;
  readonly insert?: Uint8Array;
  /** So many of the bytes from here on come twice. */
  readonly repeat?: number;
}

export const bitFlip = fc.record({ flipBit: fc.nat(7) });

export const someBytes = (minLength: number, maxLength: number) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' });

/** Overwrites up to `maxLength` bytes with one of these values. */
export const overwrite = (values: readonly number[], maxLength: number) =>
  fc
    .tuple(fc.constantFrom(...values), fc.integer({ min: 1, max: maxLength }))
    .map(([value, length]) => ({ remove: length, insert: new Uint8Array(length).fill(value) }));

function apply(bytes: Uint8Array, at: number, edit: Edit) {
  const { flipBit, remove = 0, repeat = 0, insert = bytes.subarray(at, at + repeat) } = edit;
  const edited = new Uint8Array(
    Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(at + remove)]),
  );
  if (flipBit !== undefined) edited[at] ^= 1 << flipBit;
  return edited;
}

/** One of the corpus after one to three edits, each within the first `reach` bytes. */
export function damaged(
  corpus: readonly Uint8Array[],
  edit: fc.Arbitrary<Edit>,
  reach: fc.Arbitrary<number> = fc.constant(Infinity),
) {
  const placed = fc.record({ edit, reach, place: fc.noBias(fc.nat()) });
  return fc
    .tuple(fc.constantFrom(...corpus), fc.array(placed, { minLength: 1, maxLength: 3 }))
    .map(([sound, edits]) =>
      edits.reduce(
        (bytes, { edit, reach, place }) =>
          apply(bytes, place % (Math.min(bytes.length, reach) + 1), edit),
        sound,
      ),
    );
}
