import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FormatError } from '../../../src/model/errors.ts';
import { isClassic } from '../../../src/model/series.ts';
import {
  decode,
  encode,
  readVectors,
  scan,
  unbounded,
  vectorFiles,
  verdictOn,
} from '../../support/chunks.ts';
import { fromJsonChunk, STALE_HEX } from '../../support/samples.ts';

test('there are vectors of all six encodings', () => {
  const encodings = vectorFiles().map((file) => readVectors(file)[0].chunk.encoding);
  assert.deepEqual(encodings.sort(), [1, 2, 3, 4, 5, 6]);
});

for (const file of vectorFiles()) {
  const vectors = readVectors(file).map((each) => ({ ...each, chunk: fromJsonChunk(each.chunk) }));

  test(`${file}: reads what Prometheus reads`, () => {
    for (const { name, chunk, samples } of vectors) {
      assert.deepEqual(decode([chunk]), samples, name);
      assert.deepEqual(scan(chunk), verdictOn(chunk, samples), name);
    }
  });

  test(`${file}: a chunk truncated at any byte ends early`, () => {
    for (const { name, chunk } of vectors) {
      for (let size = 0; size < chunk.data.length; size++) {
        const truncated = unbounded(chunk.encoding, chunk.data.subarray(0, size));
        assert.equal(scan(truncated), undefined, `${name} at ${size}`);
        assert.throws(
          () => decode([truncated]),
          (error) => error instanceof FormatError && /ends early/.test(error.message),
          `${name} at ${size}`,
        );
      }
    }
  });

  test(`${file}: allows one spare zero byte and no more`, () => {
    for (const { name, chunk, samples } of vectors) {
      const plus = (...more: number[]) => ({
        ...chunk,
        data: Uint8Array.of(...chunk.data, ...more),
      });
      assert.deepEqual(decode([plus(0)]), samples, name);
      for (const longer of [plus(1), plus(0, 0)]) {
        assert.throws(() => decode([longer]), /left over/, name);
        assert.equal(scan(longer), undefined, name);
      }
    }
  });

  if (!isClassic(vectors[0].chunk.encoding)) continue;
  test(`${file}: writes the bytes that Prometheus writes`, () => {
    for (const { name, chunk, samples } of vectors) {
      // Prometheus lets markers share a chunk, and knows of resets that its reader does not report.
      const markers = samples.filter(({ h }) => h?.sum === STALE_HEX).length;
      if (samples.length === 0 || markers > 1 || name === 'reset') continue;
      assert.deepEqual(encode(samples), [{ ...chunk, fresh: true }], name);
    }
  });
}
