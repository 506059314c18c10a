// The caller's `partial_response`, on every route but PromQL's, which need a Prometheus.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { finishRead, openRead, read } from '../../support/client.ts';
import { manySeries, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { holdAfter, startSettled } from '../../support/stacks/faults.ts';

const ITEMS = {
  metadata: {},
  query_exemplars: [],
  rules: { groups: [] },
  alerts: { alerts: [] },
  targets: { activeTargets: [], droppedTargets: [] },
};
const JSON_ROUTES = [
  'series?match[]=m',
  'series?match[]=m&limit=5',
  'labels?',
  'label/i/values?',
  'metadata?',
  'query_exemplars?query=m',
  'rules?',
  'alerts?',
  'targets?',
  'coverage?start=0&end=3600',
];

function startSite(t, site: string) {
  const intercept = (request, response) => {
    const data = ITEMS[/^\/api\/v1\/(\w+)/.exec(request.url)?.[1]];
    return data && response.end(JSON.stringify({ status: 'success', data }));
  };
  return startFake(t, { series: manySeries(20), external: { site }, intercept });
}

async function startSites(t, optional: boolean, config = {}) {
  const [near, far] = await Promise.all([startSite(t, 'near'), startSite(t, 'far')]);
  const groups = [group('near', [near]), group('far', [far], { optional })];
  return { near, far, ...(await startSettled(t, { groups, ...config })) };
}

function verdictOf(status: number, partial, cacheControl) {
  if (status !== 200) return String(status);
  if (!partial) return 'whole';
  return cacheControl === 'no-store' ? `without ${partial}` : 'partial, but may be cached';
}

async function verdictAt(url: string, init?: RequestInit) {
  const response = await fetch(url, init);
  await response.arrayBuffer();
  const { status, headers } = response;
  return verdictOf(status, headers.get('x-promweave-partial'), headers.get('cache-control'));
}

async function assertEveryRoute(url: string, parameter: string, wanted: string) {
  for (const type of ['streamed', 'samples'] as const) {
    const { status, headers } = await read(url, { type, search: `?${parameter}` });
    const verdict = verdictOf(status, headers['x-promweave-partial'], headers['cache-control']);
    assert.equal(verdict, wanted, `${type} ${parameter}`);
  }
  for (const route of JSON_ROUTES) {
    const [path, search] = `${url}/api/v1/${route}`.split('?');
    const form = new URLSearchParams(`${search}&${parameter}`);
    assert.equal(await verdictAt(`${path}?${form}`), wanted, `GET ${path}?${form}`);
    assert.equal(await verdictAt(path, { method: 'POST', body: form }), wanted, `${path} ${form}`);
  }
}

for (const optional of [false, true]) {
  test(`partial_response decides in place of optional: ${optional}`, async (t) => {
    const { url, near, far } = await startSites(t, optional);
    await assertEveryRoute(url, 'partial_response=false', 'whole');
    await assertEveryRoute(url, 'partial_response=maybe', '400');
    await far.stop();
    await assertEveryRoute(url, '', optional ? 'without far' : '503');
    await assertEveryRoute(url, 'partial_response=true', 'without far');
    await assertEveryRoute(url, 'partial_response=false', '503');
    await near.stop();
    await assertEveryRoute(url, 'partial_response=true', '503');
  });
}

test('Explain takes it too, and its page is not stored', async (t) => {
  const { url, near, far } = await startSites(t, false);
  const explain = async (choice: string) => {
    const response = await fetch(`${url}/?selector=m&start=0&end=3600&partial_response=${choice}`);
    assert.equal(response.headers.get('cache-control'), 'no-store');
    return response.text();
  };
  await far.stop();
  assert.match(await explain('true'), /Only the first 10 series/);
  assert.doesNotMatch(await explain('false'), /Only the first 10 series/);
  await near.stop();
  assert.match(await explain('true'), /no replica set has answered/);
});

test('one set that answers any query of a request is enough, whichever comes first', async (t) => {
  const { url, far } = await startSites(t, false);
  await far.stop();
  const selectors = ['m{site="far"}', 'm{site="near"}'];
  const queries = selectors.map((selector) => ({ selector }));
  const { complete, series } = await read(url, { queries, search: '?partial_response=true' });
  assert.deepEqual([complete, series.length], [true, 20]);
  const form = [['partial_response', 'true'], ...selectors.map((each) => ['match[]', each])];
  assert.equal((await api(url, 'series', form)).data.length, 20);
  assert.match((await api(url, 'series', form.slice(0, 2))).error, /no replica set has answered/);
});

test('a stream that loses a set after its headers is not stored either', async (t) => {
  const { url, far } = await startSites(t, false);
  const held = [];
  far.options.onRead = holdAfter(10, held);
  const response = await openRead(url, { search: '?partial_response=true' });
  held[0].response.destroy();
  const { complete, headers } = await finishRead(response);
  assert.deepEqual([complete, headers['cache-control']], [true, 'no-store']);
});

test('partial_response=false refuses what is partial for another reason than a lost set', async (t) => {
  const lower = await startSites(t, true);
  const upper = await startSettled(t, { groups: [group('lower', [lower])] });
  lower.near.options.intercept = undefined;
  assert.equal(await verdictAt(`${lower.url}/api/v1/rules`), 'without near');
  assert.equal(await verdictAt(`${lower.url}/api/v1/rules?partial_response=false`), '503');
  await lower.far.stop();
  assert.equal(await verdictAt(`${upper.url}/api/v1/labels`), 'without lower');
  await assertEveryRoute(upper.url, 'partial_response=false', '503');
});

test('query_url cannot vouch for a whole answer where a group is optional', async (t) => {
  const engine = await startFake(t, { intercept: (_, response) => response.end('{}') });
  for (const optional of [false, true]) {
    const { url } = await startSites(t, optional, { query_url: engine.url });
    const { headers } = await fetch(`${url}/api/v1/query?query=m`);
    assert.equal(headers.get('cache-control'), optional ? 'no-store' : null);
    for (const method of ['GET', 'POST']) {
      const form = { query: 'm', partial_response: 'false' };
      const { code, error = '' } = await api(url, 'query', form, { method });
      assert.deepEqual([code, /query_url/.test(error)], optional ? [422, true] : [200, false]);
    }
  }
});
