// FUZZ_ROUNDS sets how many damaged chunks each decoder gets.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeChunk } from '../../../src/chunk/decode.ts';
import { FormatError } from '../../../src/model/errors.ts';
import { Samples } from '../../../src/model/samples.ts';
import { isClassic } from '../../../src/model/series.ts';
import { readVectors, scan, unbounded, vectorFiles } from '../../support/chunks.ts';
import { type Random, seeded } from '../../support/random.ts';
import { fromJsonChunk } from '../../support/samples.ts';

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 3000);

function mutate(random: Random, data: Uint8Array, corpus: readonly Uint8Array[]): Uint8Array {
  // The header and the layout decide the most, so they get half of the damage.
  const at = random.int(0, Math.min(data.length, random.pick([12, Infinity])));
  const splice = (middle: Uint8Array, from: number) =>
    Buffer.concat([data.subarray(0, at), middle, data.subarray(from)]);
  switch (random.int(0, 6)) {
    case 0:
      return data.subarray(0, at);
    case 1:
      return splice(random.bytes(random.int(0, 12)), at + random.int(0, 12));
    case 2: {
      const run = new Uint8Array(random.int(1, 40)).fill(random.pick([0, 0xff]));
      return splice(run, at + run.length);
    }
    case 3:
      return splice(random.pick(corpus).subarray(random.int(0, 30)), data.length);
    default:
      return splice(Uint8Array.of(data[at] ^ (1 << random.int(0, 7))), at + 1);
  }
}

function outcome(read: () => ChunkSummary): ChunkSummary | string {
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
    const random = seeded(encoding);
    const samples = new Samples();
    let sound = 0;
    for (let round = 0; round < ROUNDS; round++) {
      let data = random.pick(corpus);
      for (let left = random.int(1, 3); left > 0; left--) data = mutate(random, data, corpus);
      const scanned = scan(unbounded(encoding, data));
      // Other bytes in between, so that a result which depends on leftovers shows.
      scan(random.pick(chunks));
      const decoded = outcome(() => {
        samples.clear();
        decodeChunk(unbounded(encoding, data), samples);
        return summarize(samples);
      });
      const isSound = typeof decoded !== 'string';
      const passes = isSound && isClassic(encoding) && samples.length > 0;
      assert.deepEqual(scanned, passes ? decoded : undefined, `round ${round}`);
      if (isSound) sound++;
    }
    t.diagnostic(`${sound} of ${ROUNDS} were still sound`);
    assert.ok(sound > 0 && sound < ROUNDS);
  });
}
