// Queries on troubled real replicas, with and without pushdown. The replicas of a pair have the same
// samples apart from their holes, so it cannot matter whose are used, and the answers must be equal.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { group } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { assertSame } from '../support/pushdown.ts';
import { seeded } from '../support/random.ts';
import { serveWithReader } from '../support/reader.ts';
import { floatSample } from '../support/samples.ts';

const INTERVAL_MS = 15_000;
const SCRAPES = 240;
const TARGETS = 12;
const START_MS = Math.floor(Date.now() / 60_000) * 60_000 - 2 * 3_600_000;
const secondsAt = (scrape: number) => (START_MS + scrape * INTERVAL_MS) / 1000;
const WHOLE = { start: secondsAt(25), end: secondsAt(SCRAPES - 1), step: 60 };
const EXTREMES = [Number.NaN, 1, Infinity, -0, -Infinity, 2.5, Number.NaN];

/** Each replica restarts once. Some targets fail some of its scrapes, and one is down for both. */
function historyOf(site: number, replica: number) {
  const restart = [60, 150][replica] + 10 * site;
  return Array.from({ length: TARGETS }, (_, target) => {
    const fails = (scrape) =>
      (target === 3 + replica && scrape % 37 < 3) ||
      (target === 7 && scrape >= 100 && scrape < 110);
    const scrapes = Array.from({ length: SCRAPES }, (_, i) => i).filter(
      (i) => i < restart || i > restart + 8,
    );
    const labels = {
      job: `job${target % 3}`,
      instance: `10.0.0.${target}:80`,
      team: target < 6 ? 'x' : 'y',
    };
    const sampleAt = (i, value) => floatSample(START_MS + i * INTERVAL_MS, value);
    const series = (more, valueAt) => ({
      labels: { ...labels, ...more },
      samples: scrapes.flatMap((i) =>
        fails(i) && fails(i - 1) ? [] : sampleAt(i, fails(i) ? 'stale' : valueAt(i)),
      ),
    });
    return [
      {
        labels: { ...labels, __name__: 'up' },
        samples: scrapes.map((i) => sampleAt(i, fails(i) ? 0 : 1)),
      },
      series({ __name__: 'heat' }, (i) => ((i * (target + 3) + site) % 17) - 4),
      series(
        { __name__: 'extreme' },
        (i) => EXTREMES[((i >> 3) * target + site) % EXTREMES.length],
      ),
      ...['200', '500'].map((code, n) =>
        series({ __name__: 'requests_total', code }, (i) => i * (target + n + site + 1) + (i >> 2)),
      ),
      ...['1.0', '5.0', '+Inf'].map((le, n) =>
        series({ __name__: 'wait_bucket', le }, (i) => i * (n + 1) * (target + n + 1)),
      ),
    ];
  }).flat();
}

/** Series that no target accounts for. Each replica has half of their samples. */
function unscraped(replica: number) {
  const samples = Array.from({ length: SCRAPES / 2 }, (_, i) =>
    floatSample(START_MS + (i + (replica * SCRAPES) / 2) * INTERVAL_MS, 1),
  );
  return [
    { labels: { __name__: 'recorded' }, samples },
    { labels: { __name__: 'instance:heat:max', job: 'job1', instance: '10.0.0.1:80' }, samples },
    { labels: { __name__: 'pushed', job: 'batch', instance: '10.0.0.1:80' }, samples },
    {
      labels: { __name__: 'federated', job: 'job1', instance: '10.0.0.1:80', site: 'far' },
      samples,
    },
    ...(replica === 1
      ? [{ labels: { __name__: 'heat', job: 'job0', instance: 'only-b' }, samples }]
      : []),
  ];
}

/** Stands before a replica. It counts the PromQL calls, and `onQuery` may answer in its place. */
async function startFront(t, url: string) {
  const front = { url: '', queries: 0, onQuery: undefined };
  const server = createServer((incoming, outgoing) => {
    const isQuery = incoming.url.startsWith('/api/v1/query');
    if (isQuery) front.queries++;
    if (isQuery && front.onQuery) return front.onQuery(outgoing);
    const { method, headers } = incoming;
    const passed = request(url + incoming.url, { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(passed.on('error', () => outgoing.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  front.url = `http://127.0.0.1:${server.address().port}`;
  return front;
}

function randomExpression(random) {
  const { pick } = random;
  const selector = (name) =>
    name +
    pick([
      '',
      '',
      '{site="eu"}',
      '{site!="eu",team="x"}',
      '{job=~"job[01]"}',
      '{instance="10.0.0.3:80"}',
    ]);
  const offset = () => pick(['', '', '', ' offset 2m', ' offset -30s']);
  const argument = () =>
    pick([
      () => selector(pick(['heat', 'up'])) + offset(),
      () =>
        `${pick(['rate', 'increase', 'irate'])}(${selector('requests_total')}[${pick(['1m', '5m'])}]${offset()})`,
      () =>
        `${pick(['max', 'avg', 'count', 'last'])}_over_time(${selector('heat')}[2m]${offset()})`,
      () => `quantile_over_time(0.9, ${selector('heat')}[3m])`,
      () => `abs(${selector('heat')}) * 2 > 3`,
      () => `${selector('up')} == bool 0`,
    ])();
  const grouping = pick([
    '',
    'by (job)',
    'by (site)',
    'by (site, team)',
    'without (instance, code)',
    'without (site, job)',
  ]);
  const aggregation = () =>
    `${pick(['sum', 'count', 'min', 'max', 'avg', 'group'])} ${grouping} (${argument()})`;
  return pick([
    aggregation,
    aggregation,
    () => `${aggregation()} / ${aggregation()}`,
    () => `topk(100, -${aggregation()} ^ 2)`,
    () => `${aggregation()} or ${selector('heat')}`,
    () => `histogram_quantile(0.9, sum by (le, site) (rate(${selector('wait_bucket')}[5m])))`,
  ])();
}

test('pushdown', async (t) => {
  const replicas = await Promise.all(
    ['eu', 'us'].flatMap((site, i) =>
      ['a', 'b'].map(async (replica, j) => {
        const server = await startPrometheus(t, { external: { site, replica } });
        await server.write(
          [...historyOf(i, j), ...unscraped(j)].filter(({ labels }) => i === 0 || !labels.site),
        );
        return server;
      }),
    ),
  );
  const fronts = await Promise.all(replicas.map(({ url }) => startFront(t, url)));
  const clients = [
    { name: 'all', bearer_token: 'all' },
    { name: 'x', bearer_token: 'x', matchers: ['{team="x"}'], groups: ['eu'] },
    { name: 'small', bearer_token: 'small', limits: { series: 5 } },
  ];
  const start = async (us = {}, more = {}) => {
    const groups = [group('eu', fronts.slice(0, 2)), group('us', fronts.slice(2), us)];
    const gateway = await serveWithReader(t, { groups, clients, ...more }, [
      '--query.pushdown',
      '--log.level=debug',
    ]);
    let count = 0;
    /** Asserts that the answer is the ordinary one, and gives it with what the log says of pushdown. */
    const compare = async (query: string, parameters: object = WHOLE, client = 'all') => {
      const id = `query-${count++}`;
      const ask = (pushdown, headers = {}) =>
        api(
          gateway.url,
          'step' in parameters ? 'query_range' : 'query',
          { query, ...parameters, pushdown },
          { headers: { authorization: `Bearer ${client}`, ...headers } },
        );
      const answer = await ask('true', { 'x-request-id': id });
      assertSame(answer, await ask('false'), `${query} ${JSON.stringify(parameters)}`);
      const line = await eventually('the log line', () =>
        gateway.logs().find((each) => each.request_id === id && each.type === 'query'),
      );
      return { ...answer, outcome: line.pushdown, samples: line.samples, backends: line.backends };
    };
    return { ...gateway, compare };
  };
  const { compare, url } = await start();
  const RATES = 'sum by (job) (rate(requests_total[5m]))';

  await t.test('random expressions give the same answers', async () => {
    const random = seeded(Number(process.env.FIRST_SEED ?? 1));
    const outcomes = [];
    for (let i = 0; i < 60; i++) {
      const first = random.int(0, SCRAPES);
      const range = {
        start: secondsAt(first) + random.next() * 15,
        end: secondsAt(random.int(first + 1, SCRAPES + 30)),
        step: random.pick([7, 15, 60, 400]),
      };
      const { outcome } = await compare(
        randomExpression(random),
        random.pick([WHOLE, range, { time: range.start }]),
      );
      outcomes.push(outcome);
    }
    const others = outcomes.filter((outcome) => outcome !== 'pushed');
    assert.ok(others.length < 6, others.join());
    assert.ok(
      others.every((outcome) => ['gaps', 'no_target'].includes(outcome)),
      others.join(),
    );
  });

  await t.test('a graph reads only the samples of the troubled targets', async () => {
    const { outcome, samples, backends } = await compare(RATES);
    assert.equal(outcome, 'pushed');
    assert.ok(backends.length >= 2 && backends.every(({ bytes }) => bytes > 0));
    assert.ok(samples > 0 && samples < (2 * 2 * TARGETS * SCRAPES) / 4, `${samples} samples`);
    const metrics = await (
      await fetch(`${url}/metrics`, { headers: { authorization: 'Bearer all' } })
    ).text();
    assert.match(metrics, /pushdown_queries_total\{outcome="pushed"\} [1-9]/);
  });

  await t.test('every doubt means the ordinary path', async () => {
    const cases = {
      'sum(recorded)': 'no_target',
      'sum(instance:heat:max)': 'no_target',
      'sum({__name__=~"instance.+"})': 'no_target',
      'sum(pushed)': 'no_target',
      'count by (site) (federated)': 'no_target',
      'stddev(heat)': 'no_aggregation',
      'sum(heat * up)': 'no_aggregation',
      'max_over_time(sum(heat)[5m:1m])': 'no_aggregation',
      'sum(heat @ 100)': 'no_aggregation',
      'sum(rate(heat))': 'error',
      'sum(rate(absent_metric))': 'error',
      'sum(absent_metric[5m])': 'error',
      'sum({site=~".*"})': 'error',
      'sum(heat) + rate(heat)': 'pushed',
      'sum(absent_metric)': 'pushed',
    };
    for (const [query, outcome] of Object.entries(cases))
      assert.equal((await compare(query)).outcome, outcome, query);
  });

  await t.test('unusual queries and values give the same answers', async () => {
    const queries = [
      ...['sum', 'min', 'max'].map((operator) => `${operator} by (job) (extreme)`),
      'avg by (job) (extreme < Inf > -Inf)',
      'SUM(heat offset 90s) # by (site)\n BY (job)',
      'count by (replica) (heat{replica="b"})',
      'count by (site, team) (heat{site=~"eu|", team!="y"})',
      'count({site="us", job="job2"})',
      'sum by (site, job) (heat) / on (site) group_left avg by (site) (up)',
      'timestamp(sum(heat)) + scalar(max(timestamp(heat)))',
      'absent(sum(heat{job="none"}))',
    ];
    for (const query of queries) {
      const { code, outcome } = await compare(query);
      assert.deepEqual([code, outcome], [200, 'pushed'], query);
    }
    const { start } = WHOLE;
    for (const step of [0, 0.25, 1.025])
      await compare(RATES, { start, end: start + 9 * step, step });
    await compare('avg by (job) (extreme)');
    await compare(`sum(heat offset -${start + 100}s)`, { start: -100.123, end: 100, step: 7 });
    await compare(RATES, { ...WHOLE, limit: 2 });
  });

  await t.test("a client's scope and limits hold", async () => {
    const scoped = await compare('count by (site, team) (heat{team=~".+"} # }\n)', WHOLE, 'x');
    assert.equal(scoped.outcome, 'pushed');
    assert.deepEqual(
      scoped.data.result.map(({ metric }) => metric),
      [{ site: 'eu', team: 'x' }],
    );
    const limited = await compare(RATES, WHOLE, 'small');
    assert.deepEqual([limited.code, limited.outcome], [422, 'limits']);
  });

  await t.test('a client that leaves cancels its parts', async () => {
    const open = new Set();
    for (const front of fronts)
      front.onQuery = (outgoing) => open.add(outgoing.on('close', () => open.delete(outgoing)));
    const leaving = new AbortController();
    const asked = api(
      url,
      'query_range',
      { query: RATES, ...WHOLE },
      { headers: { authorization: 'Bearer all' }, signal: leaving.signal },
    );
    await eventually('the parts', () => open.size >= 2);
    leaving.abort();
    await assert.rejects(asked);
    await eventually('their end', () => open.size === 0, 4000);
    for (const front of fronts) front.onQuery = undefined;
  });

  await t.test('a part that fails goes to the peer, and then the ordinary path', async () => {
    fronts[0].onQuery = (outgoing) => outgoing.writeHead(404).end();
    assert.equal((await compare(RATES)).outcome, 'pushed');
    for (const front of fronts) front.onQuery = (outgoing) => outgoing.writeHead(503).end();
    assert.notEqual((await compare(RATES)).outcome, 'pushed');
    for (const front of fronts) front.onQuery = undefined;
  });

  const second = await start(
    { pushdown: false, optional: true },
    { timeouts: { straggler: '2s' } },
  );
  await t.test('a group that opts out is read, beside one with a replica that hangs', async () => {
    const before = fronts.slice(2).map(({ queries }) => queries);
    fronts[0].onQuery = () => {};
    assert.equal((await second.compare(RATES)).outcome, 'pushed');
    assert.deepEqual(
      fronts.slice(2).map(({ queries }) => queries),
      before,
    );
    fronts[0].onQuery = undefined;
  });

  await t.test('a lost set is an error, or a warning', async () => {
    await Promise.all(replicas.slice(2).map((replica) => replica.stop()));
    const ask = (base, more = {}) =>
      api(
        base,
        'query_range',
        { query: RATES, ...WHOLE, ...more },
        { headers: { authorization: 'Bearer all' } },
      );
    assert.equal((await ask(url)).code, 503);
    assert.equal((await ask(second.url, { partial_response: 'false' })).code, 503);
    const partial = await ask(second.url);
    assert.match(partial.warnings.join(), /the optional group us is missing/);
    const eu = await ask(second.url, { query: RATES.replace('[', '{site="eu"}[') });
    assertSame({ ...partial, warnings: undefined }, eu, RATES);
  });
});
