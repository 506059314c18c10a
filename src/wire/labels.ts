import { FormatError } from '../model/errors.ts';
import { compareText, encodeLabels, joinLabels, type Labels } from '../model/labels.ts';
import { LABEL_TAG, NAME_TAG, VALUE_TAG } from '../model/tags.ts';
import * as abi from '../wasm/abi.ts';
import { workspace } from '../wasm/workspace.ts';
import { plainBytes, Reader, Writer } from './protobuf.ts';

/** Rebuilding allocates objects for each label, outside the memory budget. */
const MAX_REBUILT_LABELS = 10_000;

/** One label's edit, as encoded here. backend/label-policy.ts decides the edits. */
export interface LabelEdit {
  readonly name: string;
  /** The external value, or '' for a replica label that this backend does not have. */
  readonly value: string;
  /** Whether the backend adds it to its series itself. If not, it is added here. */
  readonly served: boolean;
  /** A series' own value stays, unless this is 'always'. */
  readonly remove: 'never' | 'external' | 'always';
}

/** Edits in the form that the WebAssembly module reads. See wasm/assembly/wire/labels.ts. */
export type Edits = Uint8Array;
export const NO_EDITS: Edits = new Uint8Array(0);

export interface Edited {
  readonly labels: Labels;
  /** The labels as they came, if they have their own value for an edit or lack a served label. */
  readonly received: Labels | undefined;
}

export function encodeEdits(edits: readonly LabelEdit[]): Edits {
  const rows = edits
    .toSorted((a, b) => compareText(a.name, b.name))
    .flatMap(({ name, value, served, remove }) => {
      const label = encodeLabels([[name, value]]);
      const header = Buffer.alloc(abi.EDIT_HEADER_BYTES);
      header[0] =
        (served ? abi.EDIT_SERVED : 0) |
        (remove === 'never' ? 0 : abi.EDIT_DROPS_EXTERNAL) |
        (remove === 'always' ? abi.EDIT_DROPS_OWN : 0);
      header.writeUInt32LE(Buffer.byteLength(name), 4);
      header.writeUInt32LE(label.length, 8);
      return [header, Buffer.from(name), label];
    });
  return plainBytes(Buffer.concat(rows));
}

/** Edits a copy of protobuf label fields, sorted or not. The copy goes in `writer`, which must be empty. */
export function editLabels(fields: Uint8Array, edits: Edits, writer = new Writer(0)): Edited {
  const edited =
    tryEdit(fields, edits, writer) ??
    tryEdit(rebuildLabels(fields, 0, fields.length), edits, writer);
  if (!edited) throw new FormatError('a series has a label of absurd length');
  return edited;
}

function tryEdit(fields: Uint8Array, edits: Edits, writer: Writer): Edited | undefined {
  const labelsAt = fields.length + edits.length;
  const space = workspace.withRoom(2 * labelsAt);
  space.bytes.set(fields);
  space.bytes.set(edits, fields.length);
  space.wasm.editLoneLabels(fields.length, edits.length);
  const flags = space.rows[abi.SERIES_FLAGS];
  if (flags === abi.LABELS_IRREGULAR) return undefined;
  const labels = space.view(labelsAt, space.rows[abi.SERIES_LABELS_END]);
  writer.reserve(labels.length);
  writer.raw(labels);
  return {
    labels: writer.take(),
    received: flags === abi.LABELS_SURPRISING ? fields : undefined,
  };
}

/** Normalizes a series message's labels, which may be unsorted, empty or among unknown fields. */
export function rebuildLabels(bytes: Uint8Array, start: number, end: number): Labels {
  const reader = new Reader(bytes, start, end);
  const pairs = new Map<string, [Uint8Array, Uint8Array]>();
  for (; reader.at < end; reader.end = end) {
    const tag = reader.varint();
    if (tag !== LABEL_TAG) {
      reader.skip(tag);
      continue;
    }
    const pair: [Uint8Array, Uint8Array] = [new Uint8Array(0), new Uint8Array(0)];
    for (reader.end = reader.sized(); reader.at < reader.end; ) {
      const part = reader.varint();
      if (part === NAME_TAG) pair[0] = reader.contents();
      else if (part === VALUE_TAG) pair[1] = reader.contents();
      else reader.skip(part);
    }
    const name = Buffer.from(pair[0]).toString('latin1');
    if (name === '') throw new FormatError('a series has a label with no name');
    if (pairs.has(name)) throw new FormatError('a series has the same label twice');
    if (pairs.set(name, pair).size > MAX_REBUILT_LABELS)
      throw new FormatError(`a series has more than ${MAX_REBUILT_LABELS} labels`);
  }
  return joinLabels([...pairs.values()]);
}
