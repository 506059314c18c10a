import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Encoding, isClassic } from '../../../src/model/series.ts';
import { encode } from '../../support/chunks.ts';
import { chunksOf, seriesFrame } from '../../support/fake.ts';
import { histogramSample } from '../../support/notation.ts';
import { seeded } from '../../support/random.ts';
import { floatSample, withoutHints, withStartTimes } from '../../support/samples.ts';
import { m, readComplete, startStack } from '../../support/stacks/exact.ts';

const KEEP = { chunks: { start_timestamps: 'keep' } };
const DROPPED = 'start_timestamps_dropped_total';
const timeAt = (i: number) => 1_700_000_000_000 + 15_000 * i;

/** A delta counter: each sample counts from the time of the one before. */
function deltas(sampleOf, seed = 1, length = 200) {
  const random = seeded(seed);
  return Array.from({ length }, (_, i) => ({
    ...sampleOf(timeAt(i), random.int(1, 100)),
    st: String(timeAt(i - 1)),
  }));
}

const KINDS = [
  deltas(floatSample),
  deltas((timeMs, count) => histogramSample(timeMs, count, false)),
  deltas((timeMs, count) => histogramSample(timeMs, count, true)),
];
const stored = (all, change = (samples) => samples) => ({
  series: all.map((samples, i) => m(change(samples), { i: String(i).padStart(2, '0') })),
});
const bytesOf = (chunks) => chunks.map(({ data }) => Buffer.from(data).toString('hex'));
const warnings = ({ logs }) =>
  logs.filter(({ level, msg }) => level === 'warn' && msg.includes('chunks.start_timestamps'));

function assertKept(answer, all) {
  assert.deepEqual(
    answer.map(({ samples }) => withStartTimes(samples)),
    all.map(withStartTimes),
  );
}

test("keep: a sound leader's chunks pass unchanged", async (t) => {
  const gateway = await startStack(t, stored(KINDS), undefined, KEEP);
  const answer = await readComplete(gateway);
  assertKept(answer, KINDS);
  assert.deepEqual(
    answer.map(({ chunks }) => bytesOf(chunks)),
    KINDS.map((samples) => bytesOf(chunksOf(samples))),
  );
  assert.equal(await gateway.metric('chunks_recut_total'), 0);
  assert.equal(await gateway.metric(DROPPED), 0);
  assert.deepEqual(warnings(gateway), []);
});

test('keep: they survive trimming', async (t) => {
  const gateway = await startStack(t, { ...stored(KINDS), untrimmed: true }, undefined, KEEP);
  assertKept(
    await readComplete(gateway, { startMs: timeAt(10), endMs: timeAt(149) }),
    KINDS.map((samples) => samples.slice(10, 150)),
  );
});

test('keep: only series that have them are re-encoded in the newer encodings', async (t) => {
  const all = [...KINDS, ...KINDS.map(withoutHints)];
  const chunks = { ...KEEP.chunks, samples_per_chunk: 7 };
  const answer = await readComplete(await startStack(t, stored(all), undefined, { chunks }));
  assertKept(answer, all);
  assert.deepEqual(
    answer.map((series) => [...new Set(series.chunks.map(({ encoding }) => encoding))]),
    [[4], [5], [6], [1], [2], [3]],
  );
});

test('keep: a woven delta counter loses no sample to the rules for resets', async (t) => {
  const all = [...KINDS, ...Array.from({ length: 30 }, (_, seed) => deltas(floatSample, seed))];
  const leader = stored(all, (samples) => samples.toSpliced(50, 5).toSpliced(20, 1).slice(3));
  const peer = stored(all, (samples) => samples.toSpliced(150, 5));
  const gateway = await startStack(t, leader, peer, KEEP);
  assertKept(await readComplete(gateway, { hints: { func: 'increase' } }), all);
});

test('keep: a fill from a replica without them has none', async (t) => {
  const rising = deltas((timeMs) => floatSample(timeMs, timeMs));
  const leader = stored([rising.toSpliced(50, 5)]);
  const peer = { ...stored([rising.toSpliced(150, 5)]), samplesOnly: true };
  assertKept(await readComplete(await startStack(t, leader, peer, KEEP)), [
    rising.toSpliced(50, 5, ...withoutHints(rising.slice(50, 55))),
  ]);
});

test('drop, the default, counts them and warns once', async (t) => {
  const some = KINDS[0].map(({ st, ...sample }, i) => (i < 150 ? sample : { ...sample, st }));
  const gateway = await startStack(t, stored([...KINDS, some]));
  for (const reads of [1, 2]) {
    const answer = await readComplete(gateway);
    assertKept(answer, [...KINDS, some].map(withoutHints));
    assert.ok(answer.every(({ chunks }) => chunks.every(({ encoding }) => isClassic(encoding))));
    assert.equal(await gateway.metric(DROPPED), reads * 650);
  }
  assert.equal(warnings(gateway).length, 1);
});

test('a newer encoding in which none is set is no drop', async (t) => {
  // Past 127 samples, a chunk's header announces start times even if all are 0.
  const samples = [...withoutHints(KINDS[0]), ...deltas(floatSample, 1, 201).slice(200)];
  const [chunk] = encode(samples, { keepsStartTimes: true });
  assert.equal(chunk.encoding, Encoding.XOR2);
  const frame = seriesFrame({ __name__: 'm' }, [chunk]);
  const gateway = await startStack(t, { onRead: ({ response }) => response.end(frame) });
  assertKept(await readComplete(gateway, { endMs: timeAt(199) }), [withoutHints(KINDS[0])]);
  assert.equal(await gateway.metric(DROPPED), 0);
  assert.deepEqual(warnings(gateway), []);
});

test('a SAMPLES answer cannot keep them, and says so', async (t) => {
  const gateway = await startStack(t, stored(KINDS), undefined, KEEP);
  assertKept(await readComplete(gateway, { type: 'samples' }), KINDS.map(withoutHints));
  assert.equal(await gateway.metric(DROPPED), 600);
  assert.match(warnings(gateway)[0].msg, /SAMPLES/);
});
