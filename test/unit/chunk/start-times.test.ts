import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Encoding } from '../../../src/model/series.ts';
import { decode, encode, readVectors, vectorFiles } from '../../support/chunks.ts';
import { histogramSample } from '../../support/notation.ts';
import { sampleCount, withStartTimes } from '../../support/samples.ts';

test("the start times of Prometheus's chunks survive re-encoding", () => {
  const vectors = vectorFiles().flatMap(readVectors);
  const timed = vectors.filter(({ samples }) => samples.some(({ st }) => st));
  assert.equal(new Set(timed.map(({ chunk }) => chunk.encoding)).size, 3);
  for (const { name, samples } of timed) {
    for (const maxBytes of [Infinity, 40]) {
      const chunks = encode(samples, { keepsStartTimes: true, maxBytes });
      assert.deepEqual(withStartTimes(decode(chunks)), withStartTimes(samples), name);
    }
  }
});

test('a histogram chunk with start times holds no more than its 14 bits can count', () => {
  const sample = { ...histogramSample(0, 1, false), st: '-5' };
  const samples = Array.from({ length: 2 ** 14 }, (_, i) => ({ ...sample, t: String(i) }));
  const chunks = encode(samples, { keepsStartTimes: true });
  assert.equal(chunks[0].encoding, Encoding.HISTOGRAM_ST);
  assert.deepEqual(chunks.map(sampleCount), [8192, 8192]);
});
