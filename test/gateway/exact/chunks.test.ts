import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chunksOf, floats } from '../../support/fake.ts';
import { settingsOf } from '../../support/gateway.ts';
import { sampleCount } from '../../support/samples.ts';
import { m, readComplete, startStack } from '../../support/stacks/exact.ts';

const { samples } = floats({}, 500, { value: Math.sin });
const bytesOf = (chunks) => chunks.map(({ data }) => Buffer.from(data).toString('hex'));

async function readChunks(t, leader, chunks = {}, peer = samples) {
  const a = { series: [m(leader)], samplesPerChunk: 100 };
  const gateway = await startStack(t, a, { series: [m(peer)], samplesPerChunk: 77 }, { chunks });
  const [series] = await readComplete(gateway);
  assert.deepEqual(series.samples, samples);
  const [passed, recut, filled] = await Promise.all(
    ['chunks_passed', 'chunks_recut', 'samples_filled'].map((name) =>
      gateway.metric(`${name}_total`),
    ),
  );
  return { chunks: series.chunks, counted: { passed, recut, filled } };
}

test("a clean leader's chunks pass through as they are", async (t) => {
  const { chunks, counted } = await readChunks(t, samples, { max_bytes: 256 });
  assert.deepEqual(bytesOf(chunks), bytesOf(chunksOf(samples, 100)));
  assert.deepEqual(counted, { passed: 5, recut: 0, filled: 0 });
});

test("a gapless peer's chunks pass through where the leader has a hole", async (t) => {
  const { chunks, counted } = await readChunks(t, samples.toSpliced(250, 30));
  assert.deepEqual(bytesOf(chunks), bytesOf(chunksOf(samples, 77)));
  assert.deepEqual(counted, { passed: 7, recut: 0, filled: 30 });
});

test('only the chunk with the hole is re-encoded', async (t) => {
  const { chunks, counted } = await readChunks(
    t,
    samples.toSpliced(250, 30),
    {},
    samples.toSpliced(10, 1),
  );
  assert.deepEqual(chunks.map(sampleCount), [100, 100, 65, 65, 100, 70]);
  assert.deepEqual(counted, { passed: 4, recut: 2, filled: 30 });
});

for (const [size, want] of [
  [1, Array(500).fill(1)],
  [120, [100, 100, 100, 100, 100]],
  [499, [250, 250]],
  [65_535, [500]],
]) {
  test(`samples_per_chunk: ${size} re-encodes everything, evenly`, async (t) => {
    const { chunks, counted } = await readChunks(t, samples, { samples_per_chunk: size });
    assert.deepEqual(chunks.map(sampleCount), want);
    assert.deepEqual(counted, { passed: 0, recut: want.length, filled: 0 });
  });
}

test('max_bytes bounds new chunks and leaves no runt', async (t) => {
  const { chunks } = await readChunks(t, samples, { samples_per_chunk: 1000, max_bytes: '1KiB' });
  const counts = chunks.map(sampleCount);
  assert.ok(chunks.every(({ data }) => data.length <= 1024));
  assert.ok(Math.min(...counts) > 0.8 * Math.max(...counts), `chunks of ${counts}`);
});

test('a samples_per_chunk that no chunk can have is refused', () => {
  const groups = [{ name: 'g', replicas: ['http://127.0.0.1:9090'] }];
  for (const size of [0, -1, 1.5, 65_536, 'many'])
    assert.throws(
      () => settingsOf({ groups, chunks: { samples_per_chunk: size } }),
      /samples_per_chunk/,
    );
});
