import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Encoding } from '../../../src/model/series.ts';
import { plain, read } from '../../support/client.ts';
import { chunksOf, floats, manySeries, seriesFrame } from '../../support/fake.ts';
import { histogramSample } from '../../support/notation.ts';
import { seeded } from '../../support/random.ts';
import { floatHex, fromJsonChunk, randomHistograms, withoutHints } from '../../support/samples.ts';
import { labelsOf, m, readComplete, startStack, TYPES } from '../../support/stacks/exact.ts';

const HOUR_MS = 3_600_000;
const counting = (count: number) => floats({}, count).samples;
const sending = (chunks) => ({
  onRead: ({ response }) => response.end(seriesFrame({ __name__: 'm' }, chunks)),
});

const KINDS = [
  m(
    counting(360).map((sample, i) =>
      i < 120 ? sample : histogramSample(Number(sample.t), i, i >= 240),
    ),
    { kind: 'changing' },
  ),
  ...Object.entries({
    custom: { custom: true },
    float: { float: true, staleChance: 0.05 },
    gauge: { gauge: true },
    integer: { resetChance: 0.05 },
  }).map(([kind, options]) => m(randomHistograms(seeded(1), { count: 150, ...options }), { kind })),
];

for (const [backends, a, b] of [
  ['streams', {}, {}],
  ['samples', { samplesOnly: true }, { samplesOnly: true }],
  ['a stream and samples', {}, { samplesOnly: true }],
  ['samples and a stream', { samplesOnly: true }, {}],
]) {
  test(`floats and histograms from ${backends} go out in either type`, async (t) => {
    const series = [...manySeries(50, 300), ...KINDS];
    const holed = series.map(({ labels, samples }) => ({
      labels,
      samples: samples.toSpliced(100, 40),
    }));
    const gateway = await startStack(t, { series: holed, ...a }, { series, ...b });
    const comparable = (all) => all.map(({ labels, samples }) => [labels, withoutHints(samples)]);
    for (const type of TYPES)
      assert.deepEqual(comparable(await readComplete(gateway, { type })), comparable(series));
  });
}

test('custom buckets keep their bounds and counts', async (t) => {
  const custom = { schema: -53, customValues: [0.1, 0.5, 2].map(floatHex) };
  const samples = counting(10)
    .map(({ t }, i) => histogramSample(Number(t), i + 1))
    .map(({ t, h }) => ({ t, h: { ...h, ...custom } }));
  const gateway = await startStack(t, { series: [m(samples)] });
  const [series] = await readComplete(gateway, { type: 'samples' });
  assert.deepEqual(withoutHints(series.samples), samples);
});

test('the first response type that is known wins', async (t) => {
  const { url } = await startStack(t, { series: [m('1 2')] });
  for (const [type, want] of [
    [[], 'samples'],
    [[0, 1], 'samples'],
    [[1], 'streamed'],
    [[7, 1, 0], 'streamed'],
    [[7], 400],
  ]) {
    const { complete, streamed, status } = await read(url, { type });
    assert.equal(complete ? TYPES[streamed ? 0 : 1] : status, want, `for [${type}]`);
  }
});

test('each query of a request gets its own answer', async (t) => {
  const gateway = await startStack(t, { series: manySeries(3) });
  const queries = [
    { selector: 'm{i="002"}' },
    { selector: 'absent' },
    { selector: 'm{i!="001"}', endMs: 15_000 },
  ];
  for (const type of TYPES) {
    const series = await readComplete(gateway, { type, queries });
    assert.deepEqual(
      series.map(({ query, labels, samples }) => [query, labels.i, samples.length]),
      [
        [0, '002', 10],
        [2, '000', 2],
        [2, '002', 2],
      ],
    );
  }
});

test('a series that came in several frames goes out as one', async (t) => {
  const series = [m(counting(10_000))];
  const gateway = await startStack(
    t,
    { series, chunksPerFrame: 17 },
    { series, chunksPerFrame: 28 },
  );
  for (const type of TYPES) assert.deepEqual(plain(await readComplete(gateway, { type })), series);
});

test('hints narrow the range, unless they are 0 and 0', async (t) => {
  const gateway = await startStack(t, { series: [m(counting(720))] });
  const count = async (hints) =>
    (await readComplete(gateway, { startMs: 0, endMs: 3 * HOUR_MS, hints }))[0].samples.length;
  assert.equal(await count({ startMs: 2 * HOUR_MS, endMs: 3 * HOUR_MS }), 240);
  assert.equal(await count({ startMs: 0, endMs: 0 }), 720);
});

test('edge chunks are trimmed to the range', async (t) => {
  const samples = counting(500);
  const gateway = await startStack(t, { series: [m(samples)], untrimmed: true });
  for (const type of TYPES) {
    const [series] = await readComplete(gateway, { type, startMs: 150_000, endMs: 6_000_000 });
    assert.deepEqual(series.samples, samples.slice(10, 401));
  }
});

test('the hint "series" asks backends for labels alone', async (t) => {
  const gateway = await startStack(t, { series: manySeries(2) });
  for (const type of TYPES) {
    const series = await readComplete(gateway, { type, hints: { func: 'series' } });
    assert.deepEqual(labelsOf(series), ['i=000', 'i=001']);
    assert.deepEqual(
      series.flatMap(({ samples }) => samples),
      [],
    );
    assert.deepEqual(gateway.pair[0].reads.at(-1).accepted, [0]);
  }
});

for (const [name, classic] of [
  ['xor2', Encoding.XOR],
  ['histogram-st', Encoding.HISTOGRAM],
  ['float-histogram-st', Encoding.FLOAT_HISTOGRAM],
]) {
  test(`${name} goes out in the classic encoding, whatever the peer sends`, async (t) => {
    const { chunk, samples } = readFileSync(
      new URL(`../../vectors/${name}.jsonl`, import.meta.url),
      'utf8',
    )
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .reduce((most, each) => (each.samples.length > most.samples.length ? each : most));
    const newer = sending([fromJsonChunk(chunk)]);
    for (const peer of [newer, sending(chunksOf(samples))]) {
      const [series] = await readComplete(await startStack(t, newer, peer));
      assert.deepEqual(withoutHints(series.samples), withoutHints(samples));
      assert.ok(series.chunks.every(({ encoding }) => encoding === classic));
    }
  });
}

test('an unknown encoding fails that replica, by name', async (t) => {
  const series = [m('1 2 3')];
  const unknown = sending([{ ...chunksOf(series[0].samples)[0], encoding: 9 }]);
  const gateway = await startStack(t, unknown, { series });
  assert.deepEqual(plain(await readComplete(gateway)), series);
  const { backend } = gateway.logs.find(({ error }) => /unknown encoding 9/.test(error));
  assert.match(backend, new RegExp(`:${gateway.pair[0].port}`));
});
