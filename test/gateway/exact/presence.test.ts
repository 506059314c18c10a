// A series exists wherever any replica has it, except while the leader has its replacement.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { finishRead, openRead } from '../../support/client.ts';
import { startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { formatTimed, parse } from '../../support/notation.ts';
import { seeded } from '../../support/random.ts';
import { labelsOf, readComplete, startStack, TYPES } from '../../support/stacks/exact.ts';

const TARGET = { job: 'app', instance: 'app:80' };
const RANGE = { selector: 'm', startMs: 0, endMs: 100_000 };
/** A scrapes at 0 s, 15 s and so on, and each further replica 5 s later. */
const [A_S, B_S] = [0, 5];
const ALWAYS = '1 1 1 1 1 1 1';
const [ALL_OF_A, ALL_OF_B] = [A_S, B_S].map((startS) => formatTimed(parse(ALWAYS, startS)));

const named = (name: string, samples, labels = {}) => ({
  labels: { __name__: name, ...TARGET, ...labels },
  samples,
});
/** One series of `m` for each key, which is the value of its label `v`. */
const scraped = (startS: number, texts: Record<string, string>, labels = {}) =>
  Object.entries(texts).map(([v, text]) => named('m', parse(text, startS), { v, ...labels }));
const textsOf = (series, label = 'v') =>
  Object.fromEntries(series.map(({ labels, samples }) => [labels[label], formatTimed(samples)]));

/** The leader has `old`, and its peer has `new` instead. */
const startRelabelled = (t, config = {}) =>
  startStack(
    t,
    { series: scraped(A_S, { old: ALWAYS }) },
    { series: scraped(B_S, { new: ALWAYS }) },
    config,
  );

async function startReplicas(t, stored) {
  const fakes = await Promise.all(
    stored.map((series, i) => startFake(t, { series, external: { replica: `r${i}` } })),
  );
  return { ...(await startGateway(t, fakes)), fakes };
}

// Each case is its replicas, the leader first, and then the answer.
// biome-ignore format: a table
const CASES = {
  'a series that only the peer has stays': [
    { x: ALWAYS },
    { x: ALWAYS, y: ALWAYS },
    { x: ALL_OF_A, y: ALL_OF_B }],
  'a series that only the leader has gets no marker when the leader stops': [
    { x: '1 1', y: '1 2' },
    { x: ALWAYS },
    { x: ALL_OF_B, y: '1@0 2@15' }],
  'a marker is a hole while the peer goes on': [
    { x: '1 2 stale' },
    { x: '1 2 3 4 5 6 7' },
    { x: '1@5 2@20 3@35 4@50 5@65 6@80 7@95' }],
  'a series begins when any replica has it': [
    { x: ALWAYS, y: '_ _ _ _ 5 6 7' },
    { x: ALWAYS, y: '1 2 3 4 5 6 7' },
    { x: ALL_OF_A, y: '1@5 2@20 3@35 4@50 5@65 6@80 7@95' }],
  'a series ends once no replica has it': [
    { x: '1 stale' },
    { x: '1 2 3 stale' },
    { x: '1@5 2@20 3@35 stale@50' }],
  'a new label that the peer sees first waits for the leader': [
    { x: '1 1 1 1 stale',  y: '_ _ _ _ 2 2 2' },
    { x: '1 1 stale',      y: '_ _ 2 2 2 2 2' },
    { x: '1@0 1@15 1@30 1@45 stale@60', y: '2@60 2@75 2@90' }],
  'an old label that the peer sees longer ends with the leader': [
    { x: '1 1 stale',      y: '_ _ 2 2 2 2 2' },
    { x: '1 1 1 1 stale',  y: '_ _ _ _ 2 2 2' },
    { x: '1@0 1@15 stale@30', y: '2@30 2@45 2@60 2@75 2@90' }],
  'a label that changes for one scrape does so when the leader sees it': [
    { x: '1 1 stale 1 1 1 1',  y: '_ _ 2 stale' },
    { x: '1 1 1 stale 1 1 1',  y: '_ _ _ 2 stale' },
    { x: '1@0 1@15 stale@30 1@45 1@60 1@75 1@90', y: '2@30 stale@45' }],
  'after a reload, the new series waits until the leader has marked the old one': [
    { x: '1 1 _ _ stale',  y: '2@30 2 2 2 2' },
    { x: ALWAYS },
    { x: '1@5 1@20 1@35 1@50 stale@60', y: '2@60 2@75 2@90' }],
  'of labels that always differ, the leader has the only ones': [
    { x: ALWAYS },
    { y: ALWAYS },
    { x: ALL_OF_A }],
  'the peer takes over when the leader stops, and the old series ends there': [
    { x: '1 1 1' },
    { y: '2 2 2 2 2 2 2' },
    { x: '1@0 1@15 1@30 stale@35', y: '2@35 2@50 2@65 2@80 2@95' }],
  'the leader takes over when its scrapes succeed again': [
    { x: '_ _ _ 1 1 1 1' },
    { y: '2 2 2 2 2 2 2' },
    { x: '1@45 1@60 1@75 1@90', y: '2@5 2@20 2@35 stale@45' }],
  'a series that the leader sees early does not replace an older one': [
    { z: ALWAYS, x: '_ _ _ _ _ 1 1' },
    { z: ALWAYS, y: ALWAYS },
    { z: ALL_OF_A, x: '1@75 1@90', y: ALL_OF_B }],
  'series that each replica has lost do not replace each other': [
    { x: ALWAYS,      y: '1 1 stale' },
    { x: '1 1 stale', y: ALWAYS },
    { x: ALL_OF_A,    y: ALL_OF_B }],
  'of three replicas, the first that has any of the series counts': [
    {},
    { x: ALWAYS },
    { y: ALWAYS },
    { x: ALL_OF_B }],
  'a third replica adds what replaces nothing': [
    { x: ALWAYS },
    { x: ALWAYS },
    { x: ALWAYS, y: '1 2 3 4 5 6' },
    { x: ALL_OF_A, y: '1@10 2@25 3@40 4@55 5@70 6@85' }],
};

const same = (text: string) => text;
/** The ways in which each case is put: as its label's name, that label's values, and its samples. */
const FORMS = {
  'as written': ['v', same, same],
  'in the reverse order': ['v', (key) => ({ x: 'y', y: 'x' })[key] ?? key, same],
  'with a label that sorts before the name': ['V', same, same],
  'as native histograms': ['v', same, (text) => text.replace(/(^| )(?=\w)(?!_)/g, '$1h')],
} as const;

for (const [name, rows] of Object.entries(CASES)) {
  test(name, async (t) => {
    const gateway = await startReplicas(t, new Array(rows.length - 1).fill([]));
    for (const [form, [label, keyOf, textOf]] of Object.entries(FORMS)) {
      const all = rows.map((row) => Object.entries(row).map(([k, v]) => [keyOf(k), textOf(v)]));
      for (const [i, { options }] of gateway.fakes.entries())
        options.series = all[i].map(([k, text]) => named('m', parse(text, 5 * i), { [label]: k }));
      for (const type of TYPES) {
        const got = textsOf(await readComplete(gateway, { ...RANGE, type }), label);
        assert.deepEqual(got, Object.fromEntries(all.at(-1)), `${form}, ${type}`);
      }
    }
  });
}

// biome-ignore format: a table
for (const [name, nowS, a, b, want] of [
  ["a peer's scrape may still be running", 31,
    { x: '1@0 stale' }, { x: '1@-7 1' }, { x: '1@-7 1@8' }],
  ["the leader's scrape may still be running", 54,
    { x: '0@-30 0 0 0 0' }, { x: '1@-22 1 1 1 1 1' }, { x: '0@-30 0@-15 0@0 0@15 0@30' }],
  ["a peer's value after the leader's marker counts", 31,
    { x: '1@0 stale' }, { x: '1@8 2' }, { x: '1@8 2@23' }],
  ['with long intervals, the replica with two scrapes in the range counts', 1088,
    { x: '1@480 1@720 1@960' }, { y: '1@552 1@792 1@1032' }, { y: '1@792 1@1032' }],
  ['a new series does not wait for the leader', 25,
    { x: '1@-15 1 1' }, { x: '1@-7 1 1', y: '1@23' }, { x: '1@-15 1@0 1@15', y: '1@23' }],
  ['a replacement does', 25,
    { x: '1@-15 1 1' }, { x: '1@-7 1 stale', y: '1@23' }, { x: '1@-15 1@0 1@15' }],
] as const) {
  test(`at the live edge, ${name}`, async (t) => {
    t.mock.timers.enable({ apis: ['Date'], now: nowS * 1000 });
    const gateway = await startReplicas(t, [scraped(0, a), scraped(0, b)]);
    const range = { selector: 'm', startMs: (nowS - 300) * 1000, endMs: nowS * 1000 };
    assert.deepEqual(textsOf(await readComplete(gateway, range)), want);
  });
}

test('only series of one metric, job, instance and replica set replace each other', async (t) => {
  for (const other of [{ __name__: 'n' }, { job: 'other' }, { instance: 'other:80' }]) {
    const stored = [scraped(A_S, { old: ALWAYS }), scraped(B_S, { new: ALWAYS }, other)];
    const gateway = await startReplicas(t, stored);
    assert.equal((await readComplete(gateway, { ...RANGE, selector: '{v!=""}' })).length, 2);
  }
  const [a, b] = (await startRelabelled(t)).pair;
  const groups = await startGateway(t, { groups: [group('a', [a]), group('b', [b])] });
  assert.equal((await readComplete(groups, RANGE)).length, 2);
});

test('without an instance, it takes a marker at the very time at which the other began', async (t) => {
  const answerTo = async (a, b) => {
    const stored = [scraped(A_S, a), scraped(B_S, b)];
    for (const { labels } of stored.flat()) delete labels.instance;
    return textsOf(await readComplete(await startReplicas(t, stored), RANGE));
  };
  const want = { x: ALL_OF_A };
  assert.deepEqual(await answerTo({ x: ALWAYS }, { x: '1 1 stale', y: '_ _ 2 2 2 2 2' }), want);
  assert.deepEqual(await answerTo({ x: ALWAYS }, { y: ALWAYS }), { ...want, y: ALL_OF_B });
  assert.deepEqual(await answerTo({ x: ALWAYS }, { x: '1 1 stale', y: '2@66 2 2' }), {
    ...want,
    y: '2@66 2@81 2@96',
  });
});

test('every alert stays, but is not pending while a replica has it firing', async (t) => {
  const alert = (alertname: string, alertstate: string, text: string, startS: number) =>
    named('ALERTS', parse(text, startS), { alertname, alertstate });
  const gateway = await startReplicas(t, [
    [alert('Both', 'pending', ALWAYS, A_S), alert('OnlyA', 'pending', ALWAYS, A_S)],
    [alert('Both', 'firing', ALWAYS, B_S), alert('OnlyB', 'firing', ALWAYS, B_S)],
  ]);
  const series = await readComplete(gateway, { ...RANGE, selector: 'ALERTS' });
  assert.deepEqual(
    series.map(({ labels }) => `${labels.alertname} ${labels.alertstate}`),
    ['Both firing', 'OnlyA pending', 'OnlyB firing'],
  );
});

test('up itself is replaced, even where a scrape has failed', async (t) => {
  const gateway = await startReplicas(t, [
    [named('up', parse('1 0 1 1 stale'), { v: 'x' }), named('up', parse('1@60 1 1'), { v: 'y' })],
    [named('up', parse(ALWAYS, B_S), { v: 'x' })],
  ]);
  assert.deepEqual(textsOf(await readComplete(gateway, { ...RANGE, selector: 'up' })), {
    x: '1@5 1@20 1@35 1@50 stale@60',
    y: '1@60 1@75 1@90',
  });
});

test('up returns on time with a 0, which is no false reset even for resets()', async (t) => {
  const up = { __name__: 'up' };
  const gateway = await startReplicas(t, [
    scraped(A_S, { x: '1 stale _ 0 _ _ 1', y: '_ 1 1 stale' }, up),
    scraped(10, { x: ALWAYS }, up),
  ]);
  const hints = { ...RANGE, func: 'resets' };
  const { x } = textsOf(await readComplete(gateway, { ...RANGE, selector: 'up', hints }));
  assert.match(x, /stale@15 0@45 1@55 /);
});

test('what is left out is counted, logged and explained', async (t) => {
  const gateway = await startRelabelled(t);
  assert.deepEqual(textsOf(await readComplete(gateway, RANGE)), { old: ALL_OF_A });
  assert.equal(await gateway.metric('series_overruled_total'), 1);
  assert.equal(await gateway.metric('samples_overruled_total'), 7);
  assert.equal(await gateway.metric('series_uncompared_total'), 0);
  assert.equal(await gateway.metric('up_lookups_total'), 0);
  assert.ok(gateway.logs.some(({ series_overruled }) => series_overruled === 1));
  const page = await (await fetch(`${gateway.url}/?selector=m&start=0&end=100`)).text();
  const [a, b] = ['replica=a', 'replica=b'];
  assert.ok(page.includes('The answer leaves the series out.'));
  assert.ok(page.includes(`Overruled: 7 samples of ${b}, from 1970-01-01T00:00:05.000Z to`));
  assert.ok(page.includes(`as ${a} had a series that replaces it then.`));
});

test('nothing is replaced under dedup.presence: union, or with dedup=false', async (t) => {
  const both = { old: ALL_OF_A, new: ALL_OF_B };
  const union = await startRelabelled(t, { dedup: { presence: 'union' } });
  assert.deepEqual(textsOf(await readComplete(union, RANGE)), both);
  const plain = await startRelabelled(t);
  assert.deepEqual(textsOf(await readComplete(plain, { ...RANGE, search: '?dedup=false' })), both);
});

test('a bound client gets the same answer, and nothing that it cannot see has a say', async (t) => {
  const clients = [
    { name: 'all', bearer_token: 'all', matchers: ['{job="app"}'] },
    { name: 'new', bearer_token: 'new', matchers: ['{v="new"}'] },
  ];
  const gateway = await startRelabelled(t, { clients });
  const readAs = (token: string) =>
    readComplete(gateway, { ...RANGE, http: { headers: { authorization: `Bearer ${token}` } } });
  assert.deepEqual(labelsOf(await readAs('all')), ['instance=app:80,job=app,v=old']);
  assert.deepEqual(textsOf(await readAs('new')), { new: ALL_OF_B });
});

test('50 pairs in the middle of a relabelling cost 100 reads, and always give the same answer', async (t) => {
  const a = { series: scraped(A_S, { old: ALWAYS }) };
  const b = { series: scraped(B_S, { old: '1 1 stale', new: '_ _ 1 1 1 1 1' }) };
  const pairs = await Promise.all(
    Array.from({ length: 50 }, (_, i) => startPair(t, { external: { cluster: `c${i}` } }, a, b)),
  );
  const gateway = await startGateway(t, { groups: pairs.map((pair, i) => group(`g${i}`, pair)) });
  for (const round of [1, 2, 3]) {
    const series = await readComplete(gateway, RANGE);
    assert.deepEqual(
      series.map((each) => textsOf([each])),
      new Array(50).fill({ old: ALL_OF_A }),
    );
    assert.equal(pairs.flat().flatMap(({ reads }) => reads).length, 100 * round);
  }
});

/** Many targets whose `v` differs between the replicas. All of one value sort before all of the other. */
function manyRelabelled(count: number, [a, b]: string[]) {
  const each = (startS: number, v: string) =>
    Array.from({ length: count }, (_, i) =>
      named('m', parse(ALWAYS, startS), { a: v, instance: `i${i}` }),
    );
  return [{ series: each(A_S, a) }, { series: each(B_S, b) }];
}

test('past the bound on what is held, both series stay and are counted', async (t) => {
  const [a, b] = manyRelabelled(1500, ['2', '1']);
  const roomy = await startStack(t, a, b);
  assert.equal((await readComplete(roomy, RANGE)).length, 1500);

  const small = await startGateway(t, {
    groups: [group('g', roomy.pair)],
    limits: { memory: '4MiB' },
  });
  const series = await readComplete(small, RANGE);
  const [kept, leaders] = ['1', '2'].map(
    (v) => series.filter(({ labels }) => labels.a === v).length,
  );
  assert.equal(leaders, 1500);
  assert.ok(kept > 0);
  const counted = await small.metric('series_uncompared_total');
  assert.ok(counted >= kept, `${kept} stayed, and ${counted} were counted`);
  assert.ok(small.logs.some(({ series_uncompared }) => series_uncompared === counted));
  for (const gateway of [roomy, small]) assert.equal(await gateway.metric('memory_used_bytes'), 0);
});

test('the answer does not depend on how the replies are cut into pieces', async (t) => {
  const random = seeded(1);
  const agreed = (startS: number) =>
    Array.from({ length: 600 }, (_, i) =>
      named('m', parse(ALWAYS, startS), { a: String(i % 4), instance: `agreed${i}` }),
    );
  const [a, b] = manyRelabelled(300, ['2', '1']).map(({ series }, i) => ({
    series: [...series, ...agreed(5 * i)],
  }));
  const inPieces =
    (mostBytes: number) =>
    async ({ response, pieces }) => {
      const body = Buffer.concat(pieces);
      for (let at = 0, size = 0; at < body.length; at += size) {
        size = random.int(1, mostBytes);
        response.write(body.subarray(at, at + size));
        await setImmediate();
      }
      response.end();
    };
  for (const [memory, isPastBound] of [
    ['64MiB', false],
    ['2MiB', true],
  ]) {
    const gateway = await startStack(t, a, b, { limits: { memory } });
    const answers = [];
    for (const mostBytes of [1e6, 10_000, 500]) {
      for (const { options } of gateway.pair) options.onRead = inPieces(mostBytes);
      answers.push(labelsOf(await readComplete(gateway, RANGE)));
    }
    assert.equal(answers[0].length > 900, isPastBound);
    for (const answer of answers) assert.deepEqual(answer, answers[0]);
  }
});

test('a leader that had the series after all, out of order, fails the read', async (t) => {
  const later = (startS: number) =>
    Array.from({ length: 9 }, (_, i) => named(`n${i}`, parse(ALWAYS, startS)));
  let sendRest = () => {};
  const onRead = ({ response, pieces }) => {
    response.write(Buffer.concat(pieces.slice(1)));
    sendRest = () => response.end(pieces[0]);
  };
  const gateway = await startStack(
    t,
    { series: [...scraped(A_S, { x: ALWAYS, y: ALWAYS }), ...later(A_S)], onRead },
    { series: [...scraped(B_S, { x: ALWAYS }), ...later(B_S)] },
  );
  // The answer begins only after `x` has been left out.
  const response = await openRead(gateway.url, { ...RANGE, selector: '{job="app"}' });
  sendRest();
  assert.equal((await finishRead(response)).complete, false);
  assert.equal(await gateway.metric('reads_total', { outcome: 'unavailable' }), 1);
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
