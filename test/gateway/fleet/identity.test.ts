import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findWarnings } from '../../../src/fleet/warnings/warnings.ts';
import { api } from '../../support/api.ts';
import { mockClock } from '../../support/clock.ts';
import { floats, startFake, startPair } from '../../support/fake.ts';
import { namesAt, startDns, startHolding, untilNames } from '../../support/fleets.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

const series = [floats({ __name__: 'm' }, 3)];
const answering = (status: number) => (_, response) => response.writeHead(status).end();
const onlyReads = (status: number) => (request, response) =>
  request.method !== 'POST' && response.writeHead(status).end();
const fleetOf = ({ instance }) => instance.gateway.fleet;

for (const status of [404, 503]) {
  test(`a replica that answers ${status} at start-up is no set, and takes over at once`, async (t) => {
    mockClock(t);
    const both = { series, external: { dc: 'eu' } };
    const [a, b] = await startPair(t, both, {}, { intercept: answering(status) });
    const { url } = await startGateway(t, [a, b]);
    assert.equal(await namesAt(url), 'm');
    b.options.intercept = undefined;
    await a.stop();
    assert.equal(await namesAt(url), 'm');
  });
}

test('a replica that DNS has just listed takes over at once', async (t) => {
  mockClock(t);
  const [a, b] = await startPair(t, { series });
  const dns = await startDns(t, { 'prom.test': [`pod.test:${a.port}`], 'pod.test': ['127.0.0.1'] });
  const { url } = await startGateway(t, {
    groups: [group('g', ['dnssrv+http://prom.test'])],
    discovery: { dns_servers: [dns.address] },
  });
  assert.equal(await namesAt(url), 'm');
  dns.zone['prom.test'] = [`pod.test:${b.port}`];
  await a.stop();
  assert.equal(await namesAt(url), 'm');
});

test('the name of an optional group is looked up again soon after its server fails', async (t) => {
  const [a, b] = await startPair(t, { series });
  const dns = await startDns(t, { 'prom.test': [`pod.test:${a.port}`], 'pod.test': ['127.0.0.1'] });
  const { url } = await startGateway(t, {
    groups: [group('g', ['dnssrv+http://prom.test'], { optional: true })],
    discovery: { dns_servers: [dns.address], refresh_interval: '1h' },
  });
  await untilNames(url, 'm');
  dns.zone['prom.test'] = [`pod.test:${b.port}`];
  await a.stop();
  await untilNames(url, 'm');
});

test('a proxy that refuses all but reads is told of the route and the setting', async (t) => {
  const fake = await startHolding(t, 'm', { intercept: onlyReads(403) });
  const { url } = await startGateway(t, [fake]);
  assert.match(await namesAt(url), /403.*\/api\/v1\/status\/config.*discover_labels: false/);
});

test('a proxy that hides all but reads gets a warning, whose advice works', async (t) => {
  const pair = await startPair(t, { series, intercept: onlyReads(404) });
  const warningsOf = (gateway) =>
    findWarnings(fleetOf(gateway)).filter(({ text }) =>
      /status\/config.*deduplicated.*discover_labels/.test(text),
    );
  const plain = await startGateway(t, pair);
  assert.match(await namesAt(plain.url), /^m/);
  assert.equal(warningsOf(plain).length, 2);
  const advised = await startGateway(t, {
    groups: [group('g', pair, { discover_labels: false })],
    dedup: { replica_labels: ['replica'] },
  });
  assert.equal(await namesAt(advised.url), 'm');
  assert.deepEqual(warningsOf(advised), []);
});

/** A backend that is refreshed only when the test says, and the routes that this calls. */
async function startWatched(t, answers: Record<string, object>) {
  const calls: string[] = [];
  const fake = await startFake(t, {
    series: [floats({ __name__: 'm', dc: 'old' }, 3)],
    external: { dc: 'eu' },
    intercept({ url }, response) {
      const route = url.replace('/api/v1/', '');
      calls.push(route.replace(/\d+$/, ''));
      return (
        answers[route] && response.end(JSON.stringify({ status: 'success', data: answers[route] }))
      );
    },
  });
  const [backend] = fleetOf(await startGateway(t, [fake])).backends;
  await eventually('the backend to be identified', () => backend.identified);
  const refresh = async (occasion: string) => {
    calls.length = 0;
    assert.ok(await backend.refresh(occasion));
    return [...calls];
  };
  return { fake, backend, refresh };
}

test('the config is fetched only when something shows a change', async (t) => {
  const runtime = { startTime: '2020-01-01T00:00:00Z', lastConfigTime: '2020-01-01T00:00:00Z' };
  const { fake, backend, refresh } = await startWatched(t, { 'status/runtimeinfo': runtime });
  const fetches = async (occasion = 'read') => (await refresh(occasion)).includes('status/config');
  assert.deepEqual(
    [await fetches('schedule'), await fetches(), await fetches('change')],
    [false, false, true],
  );
  fake.options.external = { dc: 'us' };
  runtime.lastConfigTime = '2020-01-02T00:00:00Z';
  assert.deepEqual([await fetches(), await fetches()], [true, false]);
  assert.equal(backend.labelsKey, '{dc="us"}');
  runtime.lastConfigTime = new Date().toISOString();
  assert.deepEqual([await fetches(), await fetches()], [true, true], 'a second reload could hide');
  runtime.lastConfigTime = '2020-01-03T00:00:00Z';
  await fetches();
  const laterMs = performance.now() + 16 * 60_000;
  t.mock.method(performance, 'now', () => laterMs);
  const calls = await refresh('schedule');
  assert.ok(calls.includes('status/config') && calls.includes('labels'), 'the slow refresh');
});

test('without runtime information, a large config is fetched seldom', async (t) => {
  const yaml = `global: {}\nscrape_configs: []\n${'#'.repeat(2 ** 20)}`;
  const { refresh } = await startWatched(t, { 'status/config': { yaml } });
  assert.ok(!(await refresh('read')).includes('status/config'));
});

test('background label calls cover recent data, and add to what is known', async (t) => {
  const runtime = { lastConfigTime: '2020-01-01T00:00:00Z' };
  const { fake, backend, refresh } = await startWatched(t, { 'status/runtimeinfo': runtime });
  fake.options.series = [floats({ __name__: 'm', dc: 'new' }, 3)];
  const calls = await refresh('schedule');
  assert.deepEqual(calls, ['status/runtimeinfo', 'labels?start=', 'label/dc/values?start=']);
  assert.deepEqual(backend.storedValues('dc'), ['old', 'new']);
});

test("a gateway's own external labels are known as soon as a backend is up", async (t) => {
  const fake = await startFake(t, { external: { dc: 'eu' }, intercept: answering(503) });
  const { url } = await startGateway(t, [fake]);
  assert.match((await api(url, 'status/config')).error, /no backend has answered yet/);
  fake.options.intercept = undefined;
  assert.match((await api(url, 'status/config')).data.yaml, /dc: eu/);
});
