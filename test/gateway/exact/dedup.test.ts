import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ResetHint } from '../../../src/model/histogram.ts';
import { floats, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { format, formatTimed, gapsOf, parse, resetsOf } from '../../support/notation.ts';
import { seeded } from '../../support/random.ts';
import { scrape } from '../../support/scrapes.ts';
import { m, readComplete, startStack, TYPES } from '../../support/stacks/exact.ts';

const HOUR_MS = 3_600_000;
const scrapes = (startMs: number, endMs: number, intervalMs = 15_000) =>
  floats({}, Math.ceil((endMs - startMs) / intervalMs), { startMs, intervalMs, value: () => 1 })
    .samples;

/** Checks the one merged series, in both response types. */
async function withMerged(t, a, b, check, { config = {}, ...query } = {}) {
  const gateway = await startStack(t, { series: [m(a)] }, { series: [m(b)] }, config);
  for (const type of TYPES) {
    const series = await readComplete(gateway, { type, ...query });
    assert.equal(series.length, 1);
    check(series[0].samples);
  }
}

test("a peer fills the hole behind the leader's stale marker", (t) =>
  withMerged(t, '1 1 1 1 stale 1@180 1 1', scrapes(7000, 215_000), (samples) => {
    assert.doesNotMatch(format(samples), /stale/);
    assert.ok(Math.max(...gapsOf(samples)) <= 22_500);
  }));

for (const [startMs, holes] of [
  [0, [2.5 * HOUR_MS + 15_000]],
  [4 * HOUR_MS, []],
]) {
  test(`only a true outage is left, reading from ${startMs} ms`, (t) => {
    const a = [...scrapes(0, HOUR_MS), ...parse('1@12600')];
    const b = [...scrapes(7000, HOUR_MS), ...scrapes(3.5 * HOUR_MS + 7000, 6 * HOUR_MS)];
    const check = (samples) => {
      assert.deepEqual(
        gapsOf(samples).filter((gapMs) => gapMs > 22_500),
        holes,
      );
      assert.ok(samples[0].t < startMs + 15_000);
      assert.deepEqual(samples.at(-1), b.at(-1));
    };
    return withMerged(t, a, b, check, { startMs });
  });
}

test('one final marker and an ordinary NaN survive being re-encoded', (t) =>
  withMerged(
    t,
    '1 NaN 3 4 stale',
    '1@7 NaN 3 4 stale',
    (samples) => assert.deepEqual(samples, parse('1 NaN 3 4 stale')),
    { config: { chunks: { samples_per_chunk: 2 } } },
  ));

test('a reset that the peer sees later comes out once', (t) =>
  withMerged(
    t,
    '8980@-30 8990 9000 10',
    '9005@7 9010 40 55',
    (samples) => assert.equal(formatTimed(samples.slice(2)), '9000@0 10@15 40@37 55@52'),
    { hints: { func: 'increase' } },
  ));

test('a histogram that was reset at a switch does not claim otherwise', (t) =>
  withMerged(t, 'h480 h490 h500', 'h485@7 h495 h3 h8', (samples) => {
    assert.equal(resetsOf(samples), 1);
    assert.notEqual(samples.find(({ t }) => t > 30_000).h.hint, ResetHint.NO);
  }));

test('each series has its own interval', async (t) => {
  const jobs = (share: number) => ({
    series: [15_000, 60_000].map((ms) =>
      m(scrapes(share * Math.floor(ms / 2000) * 1000, 600_000, ms), { job: String(ms) }),
    ),
  });
  const series = await readComplete(await startStack(t, jobs(0), jobs(1)));
  assert.deepEqual(
    series.map(({ samples }) => samples.length),
    [40, 10],
  );
});

for (const [behaviour, name, a, filled] of [
  ['a leader that has nothing in the range', 'm', '', 8],
  ['a leader that has nothing of up', 'up', '', 8],
  ["the leader's failed scrapes", 'up', '1 1 0 0 0 1 1 1', 3],
  ["no 0 of the leader's other series", 'm', '1 1 0 0 0 1 _ 1', 1],
] as const) {
  test(`samples_filled_total counts ${behaviour}`, async (t) => {
    const stored = (text: string) => ({ series: [m(text, { __name__: name })] });
    for (const chunks of [{}, { samples_per_chunk: 2 }]) {
      const gateway = await startStack(t, stored(a), stored('1@7 1 1 1 1 1 1 1'), { chunks });
      await readComplete(gateway, { selector: name, startMs: 0, endMs: 119_000 });
      assert.equal(await gateway.metric('samples_filled_total'), filled);
    }
  });
}

test('a live pair and an old snapshot are woven, and counted where they overlap', async (t) => {
  const live = await startPair(t, { series: [m('_ _ 3 4 5', { i: '1' }), m('_ _ 3', { i: '2' })] });
  const old = await startFake(t, { series: [m('9 8 7', { i: '1' }), m('9 8', { i: '2' })] });
  const gateway = await startGateway(t, { groups: [group('live', live), group('old', [old])] });
  const series = await readComplete(gateway);
  assert.deepEqual(
    series.map(({ samples }) => format(samples)),
    ['9 8 3 4 5', '9 8 3'],
  );
  assert.equal(await gateway.metric('overlapping_series_total'), 1);
  assert.equal(await gateway.metric('samples_filled_total'), 4);
});

test('300 series with separate outages: no hole, doubled sample or false reset', async (t) => {
  const random = seeded(1);
  const outagesMin = [
    [
      [10, 14],
      [50, 70],
      [100, 101],
    ],
    [
      [0, 5],
      [30, 42],
      [75, 90],
      [112, 120],
    ],
  ];
  const isDown = (replica: number, timeMs: number) =>
    outagesMin[replica].some(([from, to]) => timeMs >= from * 60_000 && timeMs < to * 60_000);
  const worlds = Array.from({ length: 300 }, (_, i) => {
    const intervalMs = [5000, 15_000, 60_000][i % 3];
    const resetsMs = i % 4 === 0 ? [random.int(600_000, 6_600_000)] : [];
    const scrapes = (2 * HOUR_MS) / intervalMs;
    return { replicas: 2, scrapes, intervalMs, resetsMs, isDown, jitter: 0.002, markers: 0.5 };
  });
  const scraped = worlds.map((world) => scrape(random, world));
  const [a, b] = [0, 1].map((replica) => ({
    series: scraped.map((copies, i) => m(copies[replica], { i: String(i).padStart(3, '0') })),
  }));
  const series = await readComplete(await startStack(t, a, b), { hints: { func: 'rate' } });
  const faults = series.flatMap(({ samples }, i) => {
    const { intervalMs, resetsMs } = worlds[i];
    const gaps = gapsOf(samples).map((gapMs) => gapMs / intervalMs);
    return Object.entries({
      hole: gaps.some((gap) => gap > 1.51) || /stale/.test(format(samples)),
      doubled: gaps.some((gap) => gap < 0.49),
      reset: resetsOf(samples) !== resetsMs.length,
    }).flatMap(([fault, found]) => (found ? `${fault} in series ${i}` : []));
  });
  assert.deepEqual({ series: series.length, faults }, { series: 300, faults: [] });
});
