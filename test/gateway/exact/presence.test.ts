// Who decides whether a series exists, and what the look-ups of `up` may cost.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { finishRead, openRead } from '../../support/client.ts';
import { floats, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { formatTimed, parse } from '../../support/notation.ts';
import { labelsOf, readComplete, startStack, TYPES } from '../../support/stacks/exact.ts';

const TARGET = { job: 'app', instance: 'app:80' };
const RANGE = { selector: 'm', startMs: 0, endMs: 100_000 };
/** A scrapes at 0 s, 15 s and so on, and B 5 s later. */
const [A_S, B_S] = [0, 5];
const ALWAYS = '1 1 1 1 1 1 1';

const named = (name: string, samples, labels = {}) => ({
  labels: { __name__: name, ...TARGET, ...labels },
  samples,
});
const scraped = (startS: number, m: string, up: string, labels = {}) => [
  named('m', parse(m, startS), labels),
  named('up', parse(up, startS)),
];
const lookupsOf = ({ pair }) =>
  pair[0].reads.filter(({ matchers }) => matchers.some(({ value }) => value === 'up'));
const textOf = (series) => series.map(({ samples }) => formatTimed(samples)).join(' | ');

/** A pair where only B has `m`, though A scrapes the target too. */
const startDrifted = (t, config = {}, a = {}) =>
  startStack(
    t,
    { series: scraped(A_S, '', ALWAYS), ...a },
    { series: scraped(B_S, ALWAYS, ALWAYS) },
    config,
  );

// biome-ignore format: a table
for (const [name, a, aUp, b, bUp, want] of [
  ['a marker at a successful scrape is final',
    '1 2 stale', ALWAYS, '1 2 3 4 5 6 7', ALWAYS, '1@0 2@15 stale@30'],
  ['a marker at a failed scrape is a hole',
    '1 2 stale', '1 1 0 0 0 0 0', '1 2 3 4 5 6 7', ALWAYS, '1@5 2@20 3@35 4@50 5@65 6@80 7@95'],
  ['the series begins when the leader has it',
    '_ _ _ _ 5 6 7', ALWAYS, '1 2 3 4 5 6 7', ALWAYS, '5@60 6@75 7@90'],
  ['a series that only the peer has is left out',
    '', ALWAYS, '1 2 3 4 5 6 7', ALWAYS, ''],
  ['but not while the leader is away, and then it gets a marker',
    '', '1 _ _ 1 1 1 1', '1 2 3 4 5 6 7', ALWAYS, '2@20 3@35 stale@45'],
  ['nor while its scrapes fail',
    '', '0 0 0 1 1 1 1', 'h1 h2 h3 h4 h5 h6 h7', ALWAYS, 'h1@5 h2@20 h3@35 hstale@45'],
  ['nor if the leader does not have the target',
    '', '', '1 2', '1 1', '1@5 2@20'],
  ['a series that only the leader has ends when the peer takes over',
    '1 2', '1 1', '', ALWAYS, '1@0 2@15 stale@35'],
  ['the series ends once nobody reaches the target',
    '1 stale', '1 0 0 0 0 0 0', '1 2 3 stale', '1 1 1 0 0 0 0', '1@5 2@20 3@35 stale@50'],
  ['samples with timestamps of their own are never overruled',
    '', ALWAYS, '1@3 2 3', ALWAYS, '1@3 2@18 3@33'],
]) {
  test(name, async (t) => {
    const gateway = await startStack(t, { series: scraped(A_S, a, aUp) }, { series: scraped(B_S, b, bUp) });
    for (const type of TYPES) assert.equal(textOf(await readComplete(gateway, { ...RANGE, type })), want);
  });
}

// biome-ignore format: a table
for (const [name, nowS, a, aUp, b, bUp, want] of [
  ["a peer's scrape may still be running",
    31, '1@0 stale', '1@0 0', '1@-7 1', '1@-7 1', '1@-7 1@8'],
  ["the leader's scrape may still be running",
    54, '0@-30 0 0 0 0', '1@-30 1 1 1 1', '1@-22 1 1 1 1 1', '1@-22 1 1 1 1 1', '0@-30 0@-15 0@0 0@15 0@30'],
  ['a scrape that was stored after the series was read fakes no absence',
    31, '1@0 stale', '1@0 0 1', '1@8 2', '1@8 1', '1@8 2@23'],
  ['with long intervals, the only scrape in the range counts',
    1088, '', '1@480 1@720 1@960', '1@1032', '1@552 1@792 1@1032', ''],
  ['a new series waits for the leader',
    25, '', '1@-15 1 1', '1@23', '1@-7 1 1', ''],
] as const) {
  test(`at the live edge, ${name}`, async (t) => {
    t.mock.timers.enable({ apis: ['Date'], now: nowS * 1000 });
    const gateway = await startStack(t, { series: scraped(0, a, aUp) }, { series: scraped(0, b, bUp) });
    const range = { selector: 'm', startMs: (nowS - 300) * 1000, endMs: nowS * 1000 };
    assert.equal(textOf(await readComplete(gateway, range)), want);
  });
}

test('a scrape before the range is spoken for by the next', async (t) => {
  const gateway = await startDrifted(t);
  assert.deepEqual(await readComplete(gateway, { ...RANGE, startMs: 16_000 }), []);
});

test('targets that share a job and instance are told apart', async (t) => {
  const [metrics, cadvisor] = [{ path: '/metrics' }, { path: '/cadvisor' }];
  const ups = (startS: number, cadvisorUp: string) => [
    named('up', parse(ALWAYS, startS + 2), metrics),
    named('up', parse(cadvisorUp, startS), cadvisor),
  ];
  for (const cadvisorUp of ['0 0 0 0 0 0 0', '']) {
    const b = [...ups(B_S, ALWAYS), named('m', parse('1 2', B_S), cadvisor)];
    const gateway = await startStack(t, { series: ups(A_S, cadvisorUp) }, { series: b });
    assert.match(textOf(await readComplete(gateway, RANGE)), /^1@5 2@20/);
  }
});

test('a relabelled target is still the same target', async (t) => {
  const [m, up] = scraped(A_S, '1 2 stale', '1 1 stale');
  const relabelled = ['m', 'up'].map((name) => named(name, parse('1@22 1 1 1 1 1'), { env: 'x' }));
  const b = scraped(B_S, '1 2 3 4 5 6 7', ALWAYS);
  const gateway = await startStack(t, { series: [m, up, ...relabelled] }, { series: b });
  const late = await readComplete(gateway, { ...RANGE, selector: '{env=""}', startMs: 31_000 });
  assert.deepEqual(late, []);
  const [old] = await readComplete(gateway, { ...RANGE, selector: 'm{env=""}' });
  assert.equal(formatTimed(old.samples), '1@0 2@15 stale@22');
});

test('up itself is overruled, even where a scrape has failed', async (t) => {
  const a = [named('up', parse('1 0 1 1 stale')), named('up', parse('1@52 1 1 1'), { env: 'x' })];
  const gateway = await startStack(t, { series: a }, { series: [named('up', parse(ALWAYS, B_S))] });
  const series = await readComplete(gateway, { ...RANGE, selector: 'up{env=""}' });
  assert.equal(textOf(series), '1@5 1@20 1@35 1@50 stale@52');
});

test('of three replicas, the first that is scraping decides', async (t) => {
  const stored = [
    scraped(0, '', '0 0 0 0 0 0 0'),
    scraped(5, '', '1 1 1 0 0 0 0'),
    scraped(10, '1 2 3 4 5 6', '1 1 1 1 1 1'),
  ];
  const fakes = stored.map((series, i) => startFake(t, { series, external: { replica: `r${i}` } }));
  const gateway = await startGateway(t, await Promise.all(fakes));
  assert.equal(textOf(await readComplete(gateway, RANGE)), '4@55 5@70 6@85');
});

test('replicas that agree cost no look-up', async (t) => {
  const copies = (startS: number, restart: string) => ({
    series: [ALWAYS, '1 2 stale', '_ _ _ 1 2 3 4', '1 stale _ _ 1 1 1', restart, '1 1'].flatMap(
      (text, i) => scraped(startS, text, ALWAYS, { i: String(i) })[0],
    ),
  });
  const gateway = await startStack(t, copies(A_S, '1 1 _ _ 1 1 1'), copies(B_S, ALWAYS));
  assert.equal((await readComplete(gateway, RANGE)).length, 6);
  assert.deepEqual(
    gateway.pair.map(({ reads }) => reads.length),
    [1, 1],
  );
});

test('what is left out is counted, logged and explained', async (t) => {
  const gateway = await startDrifted(t);
  assert.deepEqual(await readComplete(gateway, RANGE), []);
  assert.equal(await gateway.metric('series_overruled_total'), 1);
  assert.equal(await gateway.metric('samples_overruled_total'), 7);
  assert.equal(await gateway.metric('up_lookups_total', { outcome: 'success' }), 1);
  const line = gateway.logs.find(({ series_overruled }) => series_overruled === 1);
  assert.match(line.hint, /dedup\.presence: union/);
  const page = await (await fetch(`${gateway.url}/?selector=m&start=0&end=100`)).text();
  const [a, b] = gateway.pair.map(({ url }) => url);
  assert.ok(page.includes(`${a} leads. The answer leaves the series out.`));
  assert.ok(page.includes(`Overruled: 7 samples of ${b}, from 1970-01-01T00:00:05.000Z to`));
});

test('there is no evidence under dedup.presence: union, or with dedup=false', async (t) => {
  const union = await startDrifted(t, { dedup: { presence: 'union' } });
  assert.equal((await readComplete(union, RANGE)).length, 1);
  const plain = await startDrifted(t);
  assert.equal((await readComplete(plain, { ...RANGE, search: '?dedup=false' })).length, 1);
  assert.deepEqual([lookupsOf(union), lookupsOf(plain)], [[], []]);
});

test('nor for the output of rules, series without a target, or other groups', async (t) => {
  const others = [
    named('ALERTS', parse(ALWAYS, B_S)),
    named('job:m:sum', parse(ALWAYS, B_S)),
    named('m', parse(ALWAYS, B_S), { instance: '' }),
  ];
  delete others[2].labels.instance;
  const up = (startS: number) => named('up', parse(ALWAYS, startS));
  const pair = await startStack(t, { series: [up(A_S)] }, { series: [up(B_S), ...others] });
  assert.equal((await readComplete(pair, { ...RANGE, selector: '{__name__!="up"}' })).length, 3);

  const [a, b] = (await startDrifted(t)).pair;
  const groups = await startGateway(t, { groups: [group('a', [a]), group('b', [b])] });
  assert.equal((await readComplete(groups, RANGE)).length, 1);
});

for (const [name, onLookup] of Object.entries({
  fails: ({ response }) => response.writeHead(500).end(),
  hangs: () => {},
  'is cut': ({ response, pieces }) => response.end(pieces[0].subarray(0, 20)),
})) {
  test(`a look-up that ${name} gives the union, and costs the replica nothing`, async (t) => {
    const onRead = (reply) => (reply.pieces.length > 0 ? onLookup(reply) : reply.sound());
    const gateway = await startDrifted(t, { timeouts: { straggler: '300ms' } }, { onRead });
    await eventually('both replicas', async () => (await gateway.metric('set_replicas_up')) === 2);
    for (let i = 0; i < 4; i++) assert.equal((await readComplete(gateway, RANGE)).length, 1);
    assert.equal(await gateway.metric('up_lookups_total', { outcome: 'failed' }), 4);
    assert.equal(await gateway.metric('backend_errors_total'), 0);
    assert.equal(await gateway.metric('memory_used_bytes'), 0);
  });
}

test('a look-up that does not fit in memory gives the union', async (t) => {
  const noisy = floats({}, 100_000, { startMs: -500_000, intervalMs: 10, value: Math.sin });
  const a = { series: [named('up', noisy.samples)] };
  const gateway = await startDrifted(t, { limits: { memory: '1MiB' } }, a);
  assert.equal((await readComplete(gateway, RANGE)).length, 1);
  assert.equal(await gateway.metric('up_lookups_total', { outcome: 'limited' }), 1);
});

test('a leader that had the series after all, out of order, fails the read', async (t) => {
  const others = Array.from({ length: 9 }, (_, i) => named('m', parse(ALWAYS), { z: String(i) }));
  const series = (startS: number) => [...scraped(startS, ALWAYS, ALWAYS, { z: '' }), ...others];
  let sendRest = () => {};
  const onRead = ({ response, pieces, sound }) => {
    if (pieces.length === 1) return sound();
    response.write(Buffer.concat(pieces.slice(1)));
    sendRest = () => response.end(pieces[0]);
  };
  const gateway = await startStack(t, { series: series(A_S), onRead }, { series: series(B_S) });
  // The answer begins only after the first series has been overruled.
  const response = await openRead(gateway.url, RANGE);
  sendRest();
  assert.equal((await finishRead(response)).complete, false);
  assert.equal(await gateway.metric('reads_total', { outcome: 'unavailable' }), 1);
});

for (const [name, jobs] of [
  ['one job', 1],
  ['a job each', 2000],
] as const) {
  test(`short-lived pods of ${name} take few look-ups, with their labels as text`, async (t) => {
    const pods = Array.from({ length: 2000 }, (_, i) => ({
      job: `j.*"(${i % jobs}`,
      instance: `[pod|${i}`,
    }));
    const life = (startS: number, name: string) =>
      pods.map((pod, i) => named(name, parse('1 1 1', startS + 1000 * i), pod));
    const gateway = await startStack(
      t,
      { series: life(A_S, 'up').filter((_, i) => i % 2 === 0) },
      { series: [...life(B_S, 'up'), ...life(B_S, 'm')] },
    );
    assert.equal((await readComplete(gateway, { selector: 'm' })).length, 1000);
    const lookups = lookupsOf(gateway);
    assert.ok(lookups.length <= 7, `${lookups.length} look-ups`);
    const patterns = lookups.flatMap(({ matchers }) => matchers).filter(({ op }) => /~/.test(op));
    assert.deepEqual(patterns, []);
  });
}

test('a bound client gets the same answer, and no up', async (t) => {
  const clients = [{ name: 'c', bearer_token: 'secret', matchers: ['{__name__="m"}'] }];
  const a = { series: scraped(A_S, '1 2 stale', ALWAYS) };
  const gateway = await startDrifted(t, { clients }, a);
  const http = { headers: { authorization: 'Bearer secret' } };
  const series = await readComplete(gateway, { ...RANGE, selector: '{job="app"}', http });
  assert.deepEqual(labelsOf(series), ['instance=app:80,job=app']);
  assert.equal(textOf(series), '1@0 2@15 stale@30');
});

test('the buckets of a classic histogram switch replica together', async (t) => {
  // B lags, which shows in the large bucket and not in the one that stands still.
  const buckets = (startS: number, all: string, few: string) => ({
    series: ['x', 'y'].flatMap((path) => [
      named('h_bucket', parse(all, startS), { le: '+Inf', path }),
      named('h_bucket', parse(few, startS), { le: '0.1', path }),
    ]),
  });
  const gateway = await startStack(
    t,
    buckets(A_S, '10 20 _ _ 50 60 70', '1 1 _ _ 1 1 1'),
    buckets(B_S, '5 8 18 38 48 _ 68', '1 1 1 1 1 _ 1'),
  );
  const series = await readComplete(gateway, { ...RANGE, selector: 'h_bucket' });
  const times = series.map(({ samples }) => samples.map(({ t }) => t / 1000).join());
  assert.deepEqual(times, new Array(4).fill('0,15,50,60,75,90'));
});
