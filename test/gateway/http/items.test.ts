import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { floats, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';

const ROUTES = ['metadata', 'query_exemplars', 'rules', 'alerts', 'targets'];

/** A backend that ignores parameters. `replies` has each route's `data`, or a status. */
function startServer(t, external, replies, more = {}) {
  const intercept = (request, response) => {
    const reply = replies[/^\/api\/v1\/(\w+)/.exec(request.url)?.[1]];
    if (reply === undefined) return false;
    if (typeof reply === 'number') return response.writeHead(reply).end();
    response.setHeader('content-type', 'application/json');
    return response.end(JSON.stringify({ status: 'success', data: reply }));
  };
  return startFake(t, { external, intercept, ...more });
}

/** The pair a and b in eu, and one server in us. */
async function startFleet(t, a, b, us, config = {}, more = {}) {
  const servers = await Promise.all([
    startServer(t, { dc: 'eu', replica: 'a' }, a, more),
    startServer(t, { dc: 'eu', replica: 'b' }, b, more),
    startServer(t, { dc: 'us', replica: 'a' }, us, more),
  ]);
  const { url } = await startGateway(t, { groups: [group('all', servers)], ...config });
  return { url, get: async (...call) => (await api(url, ...call)).data };
}

const at = (second: number) => new Date(1000 * second).toISOString();
const alert = (state: string, second: number, labels = {}) => ({
  labels: { alertname: 'Down', ...labels },
  annotations: { since: String(second) },
  state,
  activeAt: at(second),
});
const rule = (query: string, more = {}) => ({
  type: 'alerting',
  name: 'Down',
  query,
  state: 'inactive',
  health: 'ok',
  alerts: [],
  ...more,
});
const groups = (...list) => ({
  rules: { groups: list.map(([file, name, ...rules]) => ({ file, name, rules })) },
});
const target = (instance: string, health: string, second: number, labels = {}) => ({
  labels: { instance, ...labels },
  scrapePool: 'node',
  health,
  lastScrape: at(second),
});
const traced = (seriesLabels, ...exemplars) => ({
  seriesLabels,
  exemplars: exemplars.map(([id, timestamp]) => ({ labels: { id }, value: '1', timestamp })),
});
const entry = (help: string) => ({ type: 'histogram', help, unit: '' });

test('an alert fires if it does on either replica, and its own labels win', async (t) => {
  const { get } = await startFleet(
    t,
    { alerts: { alerts: [alert('pending', 1), alert('firing', 9, { dc: 'edge', replica: 'a' })] } },
    { alerts: { alerts: [alert('firing', 5, { dc: 'edge' }), alert('firing', 2)] } },
    { alerts: { alerts: [alert('pending', 3)] } },
  );
  assert.deepEqual((await get('alerts')).alerts, [
    alert('firing', 2, { dc: 'eu' }),
    alert('firing', 5, { dc: 'edge' }),
    alert('pending', 3, { dc: 'us' }),
  ]);
  assert.equal((await get('alerts', { dedup: 'false' })).alerts.length, 5);
});

test('rules', async (t) => {
  const firing = { state: 'firing', alerts: [alert('firing', 1)], health: 'err', lastError: 'x' };
  const recorded = { type: 'recording', name: 'r', query: 'sum by(a) (m)', labels: { k: 'v' } };
  const { url, get } = await startFleet(
    t,
    groups(['/a/1.yml', 'g', rule('x'), rule('y')], ['/a/2.yml', 'g', recorded]),
    groups(
      ['/b/0.yml', 'g', { ...recorded, query: 'sum by (a) (m)' }],
      ['/b/1.yml', 'g', rule('x'), rule('y', firing), rule('z')],
    ),
    groups(['/a/1.yml', 'g', rule('x')]),
  );
  const outline = (data) =>
    data.groups.map(({ rules }) => `${rules[0].labels.dc}:${rules.map(({ query }) => query[0])}`);

  await t.test('are merged within a set, whatever their files are called', async () => {
    const data = await get('rules');
    assert.deepEqual(outline(data), ['eu:x,y,z', 'us:x', 'eu:s']);
    const alerts = [alert('firing', 1, { dc: 'eu' })];
    const merged = rule('y', { state: 'firing', labels: { dc: 'eu' }, alerts });
    assert.deepEqual(data.groups[0].rules[1], merged);
    const bare = await get('rules', { exclude_alerts: 'true' });
    assert.deepEqual(bare.groups[0].rules[1], { ...merged, alerts: null });
  });
  await t.test('are filtered, though the backends ignore filters', async () => {
    for (const [search, want] of [
      ['type=RECORD', ['eu:s']],
      ['rule_name[]=Down', ['eu:x,y,z', 'us:x']],
      ['rule_group[]=none', []],
      ['file[]=/b/1.yml', ['eu:x,y,z']],
      ['match[]={dc="us"}&match[]={k="v"}', ['us:x', 'eu:s']],
      ['dedup=false&type=record', ['eu:s', 'eu:s']],
    ])
      assert.deepEqual(outline(await get('rules', search)), want, search);
  });
  await t.test('come in pages', async () => {
    const first = await get('rules', { group_limit: '2' });
    const rest = await get('rules', { group_limit: '2', group_next_token: first.groupNextToken });
    assert.deepEqual(
      [outline(first), outline(rest), rest.groupNextToken],
      [['eu:x,y,z', 'us:x'], ['eu:s'], undefined],
    );
  });
  await t.test('a wrong parameter is named', async () => {
    for (const [route, search, cause] of [
      ['rules', 'type=x', /"type"/],
      ['rules', 'exclude_alerts=x', /"exclude_alerts"/],
      ['rules', 'group_limit=0', /"group_limit"/],
      ['rules', 'group_next_token=x', /needs group_limit/],
      ['rules', 'group_limit=1&group_next_token=x', /no group has this token/],
      ['rules', 'match[]={a=~"("}', /matcher on a/],
      ['metadata', 'limit=x', /"limit"/],
      ['query_exemplars', '', /"query"/],
      ['query_exemplars', 'query=sum(', /cannot be parsed/],
      ['query_exemplars', `query=${'('.repeat(40_000)}`, /too long/],
      ['query_exemplars', 'query=m&start=2&end=1', /before start/],
    ]) {
      const { code, error } = await api(url, route, search, { method: 'POST' });
      assert.equal(code, 400, search);
      assert.match(error, cause);
    }
  });
});

test('a target is up if either replica reaches it', async (t) => {
  const dropped = (path: string) => [{ discoveredLabels: { job: 'node', __meta_filepath: path } }];
  const targets = (activeTargets, path: string, droppedTargetCounts?) => ({
    targets: { activeTargets, droppedTargets: dropped(path), droppedTargetCounts },
  });
  const { get } = await startFleet(
    t,
    targets([target('1', 'down', 9), target('2', 'unknown', 0)], '/a', { node: 4 }),
    targets([target('2', 'down', 1), target('1', 'up', 2)], '/b', { node: 5 }),
    targets([target('1', 'down', 3)], '/a'),
  );
  const data = await get('targets');
  assert.deepEqual(data.activeTargets, [
    target('1', 'up', 2, { dc: 'eu' }),
    target('2', 'down', 1, { dc: 'eu' }),
    target('1', 'down', 3, { dc: 'us' }),
  ]);
  assert.deepEqual([data.droppedTargets.length, data.droppedTargetCounts], [2, { node: 6 }]);
  assert.deepEqual((await get('targets', { scrapePool: 'none' })).activeTargets, []);
});

test('exemplars are matched on external labels, and paired across scrape phases', async (t) => {
  const { get } = await startFleet(
    t,
    { query_exemplars: [traced({ __name__: 'm' }, ['x', 10], ['z', 40], ['x', 55])] },
    {
      query_exemplars: [
        traced({ __name__: 'm' }, ['x', 17], ['y', 32], ['z', 47]),
        traced({ __name__: 'm', dc: 'edge', 'a.b': 'c' }, ['w', 1]),
      ],
    },
    { query_exemplars: [traced({ __name__: 'm' }, ['x', 10])] },
    {},
    { series: [floats({ __name__: 'm', dc: 'edge' }, 1)] },
  );
  assert.deepEqual(await get('query_exemplars', { query: 'm{dc="eu"} / sum(m{dc=~"eu"})' }), [
    traced({ __name__: 'm', dc: 'eu' }, ['x', 10], ['y', 32], ['z', 40], ['x', 55]),
  ]);
  for (const [query, want] of [
    ['rate(m{dc!="eu"}[5m])', ['edge', 'us']],
    ['m{dc="us"} or {"a.b"="c"}', ['edge', 'us']],
    ['m{replica="b", dc="eu"}', ['eu']],
    [`m{dc="us", job!="${'x'.repeat(20_000)}"}`, ['us']],
    ['m{dc="none"}', []],
    ['1 + 1', []],
  ]) {
    const data = await get('query_exemplars', { query }, { method: 'POST' });
    assert.deepEqual(data.map(({ seriesLabels }) => seriesLabels.dc).sort(), want);
  }
});

test('a bound client sees only its own items', async (t) => {
  const [x, y] = [{ team: 'x' }, { team: 'y' }];
  const alerts = [alert('pending', 1, x), alert('firing', 1, y)];
  const eu = {
    metadata: { own: [entry('ours')], both: [entry('ours'), entry('secret')], secret: [entry('')] },
    query_exemplars: [traced(x, ['ours', 1]), traced(y, ['secret', 1])],
    alerts: { alerts },
    ...groups(
      ['f', 'g', rule('ours', { labels: x, state: 'firing', alerts, lastError: 'secret' })],
      [
        'f',
        'secret',
        rule('1'),
        rule('2', { labels: y }),
        rule('3', { labels: { team: '{{.}}' } }),
      ],
    ),
    targets: {
      activeTargets: [target('ours', 'up', 1, x), target('secret', 'up', 1, y)],
      droppedTargets: [{ discoveredLabels: { job: 'secret' } }],
      droppedTargetCounts: { secret: 1 },
    },
  };
  const recent = (labels) => floats(labels, 2, { startMs: Date.now() - 30_000 });
  const series = [
    recent({ __name__: 'own_bucket', ...x }),
    recent({ __name__: 'both', ...x }),
    recent({ __name__: 'secret', ...y }),
  ];
  const clients = [{ name: 'x', bearer_token: 'token-x', matchers: '{team!="y", dc="eu"}' }];
  const { get } = await startFleet(t, eu, eu, eu, { clients }, { series });
  const headers = { authorization: 'Bearer token-x' };
  const all = await Promise.all(ROUTES.map((route) => get(route, { query: 'm' }, { headers })));
  assert.doesNotMatch(JSON.stringify(all), /secret|firing|"y"|"us"/);
  const [metadata, exemplars, rules, shown, targets] = all;
  assert.deepEqual(metadata, { both: [entry('')], own: [entry('ours')] });
  assert.deepEqual(
    [exemplars, rules.groups, shown.alerts, targets.activeTargets].map(({ length }) => length),
    [1, 1, 1, 1],
  );
});

test('failures', async (t) => {
  const [a, b, optional] = [{}, {}, {}];
  const servers = await Promise.all([
    startServer(t, { replica: 'a' }, a),
    startServer(t, { replica: 'b' }, b),
    startServer(t, { dc: 'far' }, optional),
    startServer(t, {}, {}, { noConfigRoute: true }),
    startServer(t, { dc: 'old' }, { alerts: 500 }),
  ]);
  const { url } = await startGateway(t, {
    groups: [
      group('pair', servers.slice(0, 2)),
      group('far', [servers[2]], { optional: true }),
      group('store', [servers[3]]),
      group('history', [servers[4]], { max_time: '-1h' }),
    ],
    limits: { memory: '64MiB' },
  });
  const sound = { alerts: [alert('firing', 1)] };
  const huge = { alerts: [alert('firing', 1, { big: 'x'.repeat(17 << 20) })] };
  for (const [name, replies, status, partial] of [
    ['a store without the route, and history, take no part', [sound, sound, sound], 200, null],
    ['one replica hides the route', [404, sound, sound], 200, null],
    ['both hide it', [403, 404, sound], 200, 'pair'],
    ['a reply is over the memory limit', [huge, huge, sound], 422, null],
    ['credentials are refused', [401, 401, sound], 503, null],
    ['an optional group fails', [sound, sound, 500], 200, 'far'],
    ['one reply has the wrong shape', [sound, { alerts: [{ labels: 1 }] }, sound], 200, null],
    ['one hides the route and the other fails', [404, 500, sound], 503, null],
    ['a required set fails', [500, 500, sound], 503, null],
  ]) {
    [a.alerts, b.alerts, optional.alerts] = replies;
    const response = await fetch(`${url}/api/v1/alerts`);
    const { warnings } = await response.json();
    assert.deepEqual(
      [response.status, response.headers.get('x-promweave-partial'), warnings?.length],
      [status, partial, partial ? 1 : undefined],
      name,
    );
  }
});
