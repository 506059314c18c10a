// FUZZ_ROUNDS sets how many damaged chunks each decoder gets.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeChunk } from '../../../src/chunk/decode.ts';
import { FormatError } from '../../../src/model/errors.ts';
import { Samples } from '../../../src/model/samples.ts';
import { isClassic } from '../../../src/model/series.ts';
import { readVectors, scan, unbounded, vectorFiles } from '../../support/chunks.ts';
import { bitFlip, damaged, overwrite, someBytes } from '../../support/damage.ts';
import { FUZZ_ROUNDS, forAll } from '../../support/property.ts';
import { fromJsonChunk } from '../../support/samples.ts';

function damagedChunk(corpus: readonly Uint8Array[]) {
  const otherTail = fc
    .tuple(fc.constantFrom(...corpus), fc.nat(30))
    .map(([data, from]) => data.subarray(from));
  const edit = fc.oneof(
    { arbitrary: bitFlip, weight: 3 },
    fc.constant({ remove: Infinity }),
    fc.record({ remove: fc.nat(12), insert: someBytes(0, 12) }),
    overwrite([0, 0xff], 40),
    fc.record({ remove: fc.constant(Infinity), insert: otherTail }),
  );
  // The header and the layout decide the most, so they get half of the damage.
  return damaged(corpus, edit, fc.constantFrom(12, Infinity));
}

function outcome(read: () => object) {
  try {
    return { ...read() };
  } catch (error) {
    if (error instanceof FormatError) return error.message;
    throw error;
  }
}

function summarize(samples: Samples) {
  const summary = {
    count: samples.length,
    lastMs: samples.times[samples.length - 1],
    minGapMs: Infinity,
    maxGapMs: 0,
    stale: false,
  };
  for (let at = 0; at < samples.length; at++) {
    assert.ok(Number.isSafeInteger(samples.times[at]));
    summary.stale ||= samples.isStale(at);
    if (at === 0) continue;
    const gapMs = samples.times[at] - samples.times[at - 1];
    assert.ok(gapMs >= 0);
    summary.minGapMs = Math.min(summary.minGapMs, gapMs);
    summary.maxGapMs = Math.max(summary.maxGapMs, gapMs);
  }
  return summary;
}

for (const file of vectorFiles()) {
  test(`${file}: scanning and decoding a damaged chunk agree on samples or a FormatError`, (t) => {
    const chunks = readVectors(file).map(({ chunk }) => fromJsonChunk(chunk));
    const corpus = chunks.map(({ data }) => data);
    const { encoding } = chunks[0];
    const samples = new Samples();
    let sound = 0;
    const cases = fc.tuple(damagedChunk(corpus), fc.constantFrom(...chunks));
    forAll(cases, FUZZ_ROUNDS, ([data, other]) => {
      const scanned = scan(unbounded(encoding, data));
      // Other bytes in between, so that a result which depends on leftovers shows.
      scan(other);
      const decoded = outcome(() => {
        samples.clear();
        decodeChunk(unbounded(encoding, data), samples);
        return summarize(samples);
      });
      const isSound = typeof decoded !== 'string';
      const passes = isSound && isClassic(encoding) && samples.length > 0;
      assert.deepEqual(scanned, passes ? decoded : undefined);
      if (isSound) sound++;
    });
    t.diagnostic(`${sound} of ${FUZZ_ROUNDS} were still sound`);
    assert.ok(sound > 0 && sound < FUZZ_ROUNDS);
  });
}
