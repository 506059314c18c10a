import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { mockClock } from '../../support/clock.ts';
import { floats, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';

const up = (job: string, more = {}) => floats({ __name__: 'up', job, ...more }, 4);

/** Two regions, with jobs a, b and b, c. One series in eu has a `dc` of its own. */
async function startRegions(t, config = {}, both = {}, us = {}) {
  const eu = await startPair(t, {
    external: { dc: 'eu' },
    series: [up('a', { 'k8s.pod': 'é' }), up('b', { dc: 'edge' })],
    ...both,
  });
  const usPair = await startPair(t, {
    external: { dc: 'us' },
    series: [up('b'), up('c', { team: 'x' })],
    ...both,
  });
  const gateway = await startGateway(t, {
    groups: [group('eu', eu), group('us', usPair, us)],
    ...config,
  });
  return { ...gateway, eu, us: usPair };
}

const listings = [
  // route                   match[]                    data
  ['label/job/values', [], ['a', 'b', 'c']],
  ['label/dc/values', [], ['edge', 'eu', 'us']],
  ['label/replica/values', [], []],
  ['label/nothing/values', [], []],
  ['label/U__k8s_2e_pod/values', [], ['é']],
  ['label/k8s.pod/values', [], ['é']],
  ['label/job/values', ['up{dc="us"}'], ['b', 'c']],
  ['label/job/values', ['{dc="eu"}'], ['a']],
  ['label/job/values', ['{dc=~"e.*"}'], ['a', 'b']],
  ['label/job/values', ['up{dc!="eu", job!="c"}'], ['b']],
  ['label/job/values', ['{job="a"}', '{team="x"}'], ['a', 'c']],
  ['label/job/values', ['up{replica="b"}'], ['a', 'b', 'c']],
  ['label/dc/values', ['{job="b"}'], ['edge', 'us']],
  ['label/dc/values', ['{job="c"}'], ['us']],
  ['label/dc/values', ['{job="none"}'], []],
  ['labels', [], ['__name__', 'dc', 'job', 'k8s.pod', 'team']],
  ['labels', ['{job="c"}'], ['__name__', 'dc', 'job', 'team']],
  ['labels', ['{job="none"}'], []],
  [
    'series',
    ['{job="b"}', 'up{dc="edge"}'],
    [
      { __name__: 'up', dc: 'edge', job: 'b' },
      { __name__: 'up', dc: 'us', job: 'b' },
    ],
  ],
  ['series', ['{"k8s.pod"="é"}'], [{ __name__: 'up', dc: 'eu', job: 'a', 'k8s.pod': 'é' }]],
] as const;

for (const noLabelApi of [false, true]) {
  test(`listings from backends ${noLabelApi ? 'without' : 'with'} a label API`, async (t) => {
    const { url } = await startRegions(t, {}, { noLabelApi });
    // Without that API, stored labels are learnt from the series that go by.
    await api(url, 'series', { 'match[]': 'up' });
    for (const [route, selectors, data] of listings) {
      for (const method of ['GET', 'POST']) {
        const answer = await api(
          url,
          route,
          selectors.map((each) => ['match[]', each]),
          { method },
        );
        assert.deepEqual(
          answer,
          { code: 200, status: 'success', data },
          `${method} ${route} ${selectors}`,
        );
      }
    }
  });
}

test('what only one replica has is listed, and ?dedup=false shows the replica label', async (t) => {
  const { url } = await startGateway(
    t,
    await startPair(t, {}, { series: [up('a')] }, { series: [up('b')] }),
  );
  assert.deepEqual((await api(url, 'label/job/values')).data, ['a', 'b']);
  assert.deepEqual((await api(url, 'label/replica/values', { dedup: 'false' })).data, ['a', 'b']);
});

test('limit truncates with a warning, and only when there is more', async (t) => {
  const { url } = await startRegions(t);
  const warnings = ['results truncated due to limit'];
  assert.deepEqual(await api(url, 'label/job/values', { limit: '2' }), {
    code: 200,
    status: 'success',
    data: ['a', 'b'],
    warnings,
  });
  assert.equal((await api(url, 'label/job/values', { limit: '3' })).warnings, undefined);
  const series = await api(url, 'series', { 'match[]': 'up', limit: '1' });
  assert.deepEqual([series.data.length, series.warnings], [1, warnings]);
});

test('start and end are RFC 3339 or Unix time, and prune groups', async (t) => {
  const { url } = await startRegions(t, {}, {}, { min_time: '1970-01-02T00:00:00Z' });
  const jobs = async (range) =>
    (await api(url, 'series', { 'match[]': 'up', ...range })).data.map(({ job }) => job);
  assert.deepEqual(await jobs({ start: '1970-01-01T01:00:10+01:00', end: '20.5' }), ['b', 'a']);
  assert.deepEqual(await jobs({ start: '3600' }), []);
  assert.deepEqual((await api(url, 'label/dc/values', { end: '60' })).data, ['edge', 'eu']);
});

test('a bad parameter is a 400 that names it, and a limit is a 422', async (t) => {
  const { url } = await startRegions(t, { limits: { series: 2 } });
  const cases = [
    ['series', {}, 400, /match\[\]/],
    ['series', { 'match[]': 'up{' }, 400, /selector "up\{"/],
    ['series', { 'match[]': '{a=~"("}' }, 400, /matcher on a/],
    ['labels', { 'match[]': '{a=~".*"}' }, 400, /at least one matcher/],
    ['labels', { start: 'yesterday' }, 400, /"start"/],
    ['labels', { limit: '-1' }, 400, /"limit"/],
    ['series', { 'match[]': 'up' }, 422, /limits\.series/],
  ] as const;
  for (const [route, parameters, code, error] of cases) {
    const answer = await api(url, route, parameters);
    assert.deepEqual(
      [answer.code, answer.status, answer.errorType],
      [code, 'error', code === 400 ? 'bad_data' : 'execution'],
    );
    assert.match(answer.error, error);
  }
});

for (const [route, parameters] of [
  ['labels', {}],
  ['label/job/values', {}],
  ['series', { 'match[]': 'up' }],
] as const) {
  test(`${route}: a dead or hung replica costs nothing, and a dead set is a 503`, async (t) => {
    mockClock(t);
    const { url, eu, us } = await startRegions(t, { timeouts: { straggler: '200ms' } });
    const complete = await api(url, route, parameters);
    eu[0].options.intercept = () => true;
    await us[0].stop();
    const { infos, ...answer } = await api(url, route, parameters);
    assert.deepEqual(answer, complete);
    assert.deepEqual(
      infos.map((info) => /^the replica (\S+)/.exec(info)[1]),
      [eu[0].url, us[0].url],
    );
    await us[1].stop();
    const { code, errorType, error } = await api(url, route, parameters);
    assert.deepEqual([code, errorType], [503, 'unavailable']);
    assert.match(error, /us\{dc="us"\}/);
    assert.equal((await api(url, route, { 'match[]': 'up{dc="eu"}' })).code, 200);
  });

  test(`${route}: a missing optional group is a warning`, async (t) => {
    const { url, us, metric } = await startRegions(t, {}, {}, { optional: true });
    await api(url, route, parameters);
    await Promise.all(us.map((each) => each.stop()));
    const { code, data, warnings } = await api(url, route, parameters);
    assert.deepEqual([code, data.length > 0, warnings.length], [200, true, 1]);
    assert.match(warnings[0], /optional group us/);
    assert.equal(await metric('partial_reads_total', { group: 'us' }), 1);
  });
}

test('a bound client sees no name or value of what is not its own', async (t) => {
  const clients = [
    { name: 'x', bearer_token: 'token-x', matchers: '{team="x"}' },
    { name: 'eu', bearer_token: 'token-eu', groups: ['eu'] },
  ];
  const { url } = await startRegions(t, { clients });
  const as = (name: string) => ({ headers: { authorization: `Bearer token-${name}` } });
  assert.deepEqual((await api(url, 'labels', {}, as('x'))).data, ['__name__', 'dc', 'job', 'team']);
  assert.deepEqual((await api(url, 'label/dc/values', {}, as('x'))).data, ['us']);
  assert.deepEqual(
    (await api(url, 'label/job/values', { 'match[]': 'up{team!="x"}' }, as('x'))).data,
    [],
  );
  assert.deepEqual(
    (await api(url, 'series', { 'match[]': 'up' }, as('x'))).data.map(({ job }) => job),
    ['c'],
  );
  assert.deepEqual((await api(url, 'label/job/values', {}, as('eu'))).data, ['a', 'b']);
  assert.equal((await api(url, 'labels')).code, 401);
  for (const name of ['x', 'eu']) {
    for (const path of ['/', '/?selector=up', '/api/v1/query?query=up'])
      assert.equal((await fetch(url + path, as(name))).status, 403);
  }
});

test('a gateway lists the labels of the gateways below it', async (t) => {
  const lower = await startRegions(t);
  const other = await startFake(t, { external: { dc: 'ap' }, series: [up('d')] });
  const { url } = await startGateway(t, {
    groups: [group('lower', [lower], { labels: { tier: '1' } }), group('ap', [other])],
  });
  assert.deepEqual((await api(url, 'label/dc/values')).data, ['ap', 'edge', 'eu', 'us']);
  assert.deepEqual(
    (await api(url, 'label/job/values', { 'match[]': '{tier="1", dc="us"}' })).data,
    ['b', 'c'],
  );
});

test('input that is made to be slow to parse is answered', async (t) => {
  const { url } = await startRegions(t);
  const post = { method: 'POST' };
  assert.deepEqual((await api(url, `label/U__${'a_2e_'.repeat(200)}_/values`)).data, []);
  assert.equal((await api(url, 'labels', { start: `${'1'.repeat(1e6)}x` }, post)).code, 400);
  for (const selector of [
    '('.repeat(1e6),
    'a+'.repeat(4e5),
    '"\\'.repeat(4e5),
    `{a="${'\\\\'.repeat(4e5)}`,
    `a${' '.repeat(1e6)}b`,
  ]) {
    assert.equal((await api(url, 'labels', { 'match[]': selector }, post)).code, 400);
  }
  const many = await api(url, 'labels', new Array(100_000).fill(['match[]', 'a']), post);
  assert.match(many.error, /limits\.queries/);
});

test("a selector too long for a backend's URL is answered, and held against nobody", async (t) => {
  const { url, metric } = await startRegions(t);
  const jobs = Array.from({ length: 2000 }, (_, i) => `some-long-job-${i}`).join('|');
  const answer = await api(
    url,
    'label/job/values',
    { 'match[]': `{job=~"${jobs}|c"}` },
    { method: 'POST' },
  );
  assert.deepEqual([answer.data, await metric('backend_errors_total')], [['c'], 0]);
});
