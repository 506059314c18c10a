// The fast path must give what the full rules give.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { listChunks } from '../../../src/chunk/scan.ts';
import { THROUGHOUT } from '../../../src/dedup/presence/lifetime.ts';
import { encodeLabels } from '../../../src/model/labels.ts';
import { subtract } from '../../../src/model/ranges.ts';
import { chunksOf } from '../../support/fake.ts';
import { anySeed, forAll } from '../../support/property.ts';
import { samplesOfChunks } from '../../support/protocol.ts';
import { type Random, seeded } from '../../support/random.ts';
import { encodedChunksOf, floatSample } from '../../support/samples.ts';
import { newDeduplicator } from './helpers.ts';

const SEEDS = Number(process.env.SEEDS ?? 100);
const INTERVAL_MS = 15_000;

/** Mostly gapless, or with one hole; now and then with more, a marker, a 0 or another interval. */
function someCopy(random: Random, endMs: number, holes: number) {
  const jitterMs = random.pick([0, 3, 3, 400, 3000]);
  const changeMs = random.chance(0.1) ? random.int(0, endMs) : Infinity;
  const laterMs = random.pick([5000, 20_000, 30_000, 60_000]);
  const samples = [];
  for (
    let ms = random.int(0, INTERVAL_MS);
    ms <= endMs;
    ms += ms < changeMs ? INTERVAL_MS : laterMs
  ) {
    const value = random.chance(0.002) ? random.pick(['stale', 0]) : 1;
    samples.push(floatSample(Math.min(endMs, ms + random.int(0, jitterMs)), value));
  }
  for (let i = 0; i < holes; i++)
    samples.splice(random.int(0, samples.length), random.pick([1, 1, 2, 5, 20]));
  return samples;
}

function mergeBothWays(seed: number) {
  const random = seeded(seed);
  const range = { startMs: 0, endMs: INTERVAL_MS * random.pick([5, 8, 20, 60]) };
  const set = { range };
  const isCaller = random.chance(0.05);
  const copies = Array.from({ length: random.pick([2, 2, 3]) }, (_, i) => {
    const samples = someCopy(
      random,
      range.endMs,
      random.pick(i === 0 ? [0, 1, 1, 2, 4] : [0, 0, 1]),
    );
    const chunks = samples.length > 0 ? [encodedChunksOf(chunksOf(samples, 25))] : [];
    return { chunks, set, isCaller: isCaller && i === 0 };
  });
  const name = random.pick(['up', 'm', 'm_total']);
  const labels = encodeLabels(Object.entries({ __name__: name, job: 'j', instance: 'i' }));
  const options = {
    range,
    func: random.pick(['', 'rate']),
    nowMs: range.endMs + random.pick([0, 20_000, 1e6]),
  };
  return [false, true].map((reencodeAll) => {
    const merged = newDeduplicator({ ...options, reencodeAll }).merge(labels, copies);
    const { lifetime } = merged;
    return { ...merged, live: lifetime === THROUGHOUT ? copies.map(() => [range]) : lifetime.runs };
  });
}

/** The longest stretch in which one has a replica's copy live and the other does not. */
function longestDifferenceMs(a, b) {
  const differences = a.live.flatMap((own, i) => [
    ...subtract(own, b.live[i]),
    ...subtract(b.live[i], own),
  ]);
  return Math.max(0, ...differences.map(({ startMs, endMs }) => endMs - startMs));
}

const answerOf = (merged) => [
  merged.decision.usedCopies,
  samplesOfChunks(listChunks(merged.chunks)),
];

test('the fast path gives what decoding gives', () => {
  const passed = [0, 0];
  forAll(anySeed, 30 * SEEDS, (seed) => {
    const [fast, full] = mergeBothWays(seed);
    if (fast.wasDecoded !== false) return;
    passed[Math.min(1, fast.decision.usedCopies[0])]++;
    assert.deepEqual(answerOf(fast), answerOf(full));
    // Each estimates the interval in its own way, and a sample is due within 1.1 of them.
    const mostMs = Math.max(INTERVAL_MS, fast.lifetime.intervalMs, full.lifetime.intervalMs);
    assert.ok(
      longestDifferenceMs(fast, full) <= 1.1 * mostMs,
      JSON.stringify([fast.live, full.live]),
    );
  });
  assert.ok(Math.min(...passed) > SEEDS, `the leader and its peer passed ${passed} times`);
});
