import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tryQueryUrl } from '../../../src/fleet/warnings/query-url.ts';
import { findWarnings } from '../../../src/fleet/warnings/warnings.ts';
import { TestReads, WarningLog } from '../../../src/fleet/warnings/watch.ts';
import { createLogger } from '../../../src/telemetry/log.ts';
import { floats, startFake, startPair } from '../../support/fake.ts';
import { put, serveFile } from '../../support/fleets.ts';
import { group, runCli, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

const pageAt = async (url: string) => (await fetch(url)).text();

/** Answers these routes with their data, and 404 outside the prefix. */
const serving =
  (routes: Record<string, object>, prefix = '') =>
  ({ url }, response) => {
    if (!url.startsWith(`${prefix}/api/v1/`) || url.includes('/v1/api/'))
      return response.writeHead(404).end();
    const data = routes[url.slice(`${prefix}/api/v1/`.length)];
    return data && response.end(JSON.stringify({ status: 'success', data }));
  };

async function warningsOf(t, servers) {
  const { fleet } = (await startGateway(t, servers)).instance.gateway;
  assert.deepEqual(findWarnings(fleet), []);
  await Promise.all(fleet.backends.map((backend) => backend.refresh()));
  return findWarnings(fleet)
    .map(({ text }) => text)
    .join('\n');
}

for (const [behaviour, isAdvised, ...labels] of [
  ['an unknown label is advised', true, { dc: 'eu', ha: '1' }, { dc: 'eu', ha: '2' }],
  ['cluster is not', false, { cluster: 'eu' }, { cluster: 'us' }],
  ['nor a label that one server lacks', false, { ha: '1' }, {}],
  ['nor that of two first replicas', false, { x: '1', replica: 'a' }, { x: '2', replica: 'a' }],
  ['nor that of a pair', false, { x: '1', replica: 'a' }, { x: '1', replica: 'b' }, { x: '2' }],
] as const) {
  test(`as a replica label, ${behaviour}`, async (t) => {
    const servers = await Promise.all(labels.map((external) => startFake(t, { external })));
    assert.equal(/differ only/.test(await warningsOf(t, servers)), isAdvised);
  });
}

test('the advice on a replica label stays while one of the pair is down', async (t) => {
  const pair = await Promise.all(['1', '2'].map((ha) => startFake(t, { external: { ha } })));
  const { url } = await startGateway(t, pair);
  assert.equal((await fetch(`${url}/api/v1/labels`)).status, 200);
  await pair[1].stop();
  assert.equal((await fetch(`${url}/api/v1/labels`)).status, 503);
  const page = await pageAt(url);
  assert.match(page, /differ only in the label ha/);
  assert.doesNotMatch(page, /has only one replica/);
});

test('a server under two names is told from its peer by what it says of itself', async (t) => {
  const [a, b] = await Promise.all(
    ['1', '2'].map((startTime) =>
      startFake(t, {
        external: { dc: 'eu' },
        intercept: serving({ 'status/runtimeinfo': { startTime } }),
      }),
    ),
  );
  assert.match(
    await warningsOf(t, [a, b, a.url.replace('127.0.0.1', 'localhost')]),
    new RegExp(`^${a.url} and http://localhost:\\d+ are the same server[^\n]*$`),
  );
});

test('a warning is logged once for all workers, and again after it has ended', () => {
  const lines = [];
  const log = new WarningLog(createLogger('warn', {}, { write: (line) => lines.push(line) }));
  log.update([{ key: 'skew', text: '5s' }], 1);
  log.update([{ key: 'skew', text: '6s' }], 2);
  log.update([], 1);
  log.update([{ key: 'skew', text: '7s' }], 1);
  log.update([], 1);
  log.retire(2);
  log.update([{ key: 'skew', text: '8s' }], 1);
  assert.deepEqual(
    lines.map((line) => JSON.parse(line).msg),
    ['5s', '8s'],
  );
});

test('workers log and show a warning and a failed reload, and keep the flag over reloads', async (t) => {
  const pair = await Promise.all(
    ['1', '2'].map((id) => startFake(t, { external: { ha: id, pod: id, replica: id } })),
  );
  const groups = [group('g', pair)];
  const flags = ['--workers=2', '--dedup.replica-label=pod'];
  const { url, file, logs } = await serveFile(t, { groups }, flags);
  const logged = () => logs().filter(({ msg }) => /differ only in the label ha/.test(msg)).length;
  await eventually('the warning', logged);
  assert.match(await pageAt(url), /notice warn">[^<]*differ only in the label ha/);
  put(file, { groups, dedupe: {} });
  await eventually('the failure', async () => /reload failed.*dedupe/.test(await pageAt(url)));
  put(file, { groups, dedup: { replica_labels: ['ha', 'replica'] } });
  await eventually('no banner', async () => !(await pageAt(url)).includes('id="warnings"'));
  assert.equal(logged(), 1);
});

test('a page is told from a route prefix of the same name', async (t) => {
  const series = [floats({ __name__: 'm' }, 1)];
  const [plain, prefixed] = await Promise.all(
    ['', '/graph'].map((prefix, i) =>
      startFake(t, { series, external: { ha: `${i}` }, intercept: serving({}, prefix) }),
    ),
  );
  const urls = [`${plain.url}/graph`, `${plain.url}/api/v1`, `${prefixed.url}/graph`];
  const [checked, read] = await Promise.all([
    runCli(t, ['check', ...urls.map((url) => `--backend=${url}`), '--dedup.replica-label=ha']).exit,
    runCli(t, ['read', `${prefixed.url}/graph/targets?search=`, 'm', '--start=0']).exit,
  ]);
  assert.match(checked.stdout, /set default: 3 replicas.*0 errors, 0 warnings/s);
  assert.match(read.stdout, /^m\{ha="1"\}/);
});

test('query_url is tried, and its remote_read is looked at', async (t) => {
  for (const [routes, wanted] of [
    [{}, /answered 404/],
    [{ 'query?query=1': {} }, /has no remote_read/],
    [{ 'query?query=1': {}, 'status/config': { yaml: 'remote_read:\n- url: x' } }, /read_recent/],
  ] as const) {
    const { url } = await startFake(t, { intercept: serving(routes) });
    const { config } = settingsOf({ groups: [group('g', [url])], query_url: `${url}/query` });
    const { error, flaw } = await tryQueryUrl(config.query_url, [], 5000);
    assert.match(error ?? flaw, wanted);
  }
});

test('queries reach a query_url that was pasted with its page', async (t) => {
  const fake = await startFake(t, { intercept: serving({ 'query?query=1': { result: 1 } }) });
  const config = { groups: [group('g', [fake])], query_url: `${fake.url}/graph` };
  const { url } = await startGateway(t, config);
  assert.deepEqual((await (await fetch(`${url}/api/v1/query?query=1`)).json()).data, { result: 1 });
});

test('only a live, required Prometheus is told that it has no peer', async (t) => {
  const settings = {
    live: {},
    optional: { optional: true },
    history: { max_time: '-1d' },
    store: { discover_labels: false },
  };
  const groups = await Promise.all(
    Object.entries(settings).map(async ([dc, more]) =>
      group(dc, [await startFake(t, { external: { dc } })], more),
    ),
  );
  assert.match(await warningsOf(t, { groups }), /^set live\S* has only one replica[^\n]*$/);
});

test('a broken read route is a warning before any read, until it is mended', async (t) => {
  const pair = await startPair(t, {}, { onRead: ({ response }) => response.writeHead(404).end() });
  const { url, instance } = await startGateway(t, pair);
  const { fleet } = instance.gateway;
  await Promise.all(fleet.backends.map((backend) => backend.refresh()));
  const realNow = performance.now.bind(performance);
  let aheadMs = 0;
  t.mock.method(performance, 'now', () => realNow() + aheadMs);
  const testReads = new TestReads();
  const look = () => {
    aheadMs += 60_000;
    testReads.start(fleet.backends);
    return findWarnings(fleet)
      .map(({ text }) => text)
      .join('\n');
  };
  assert.match(
    await eventually('the warning', look),
    new RegExp(`^${pair[0].url} fails a test read: answered 404[^\n]*$`),
  );
  assert.match(await pageAt(url), /id="warnings".*fails a test read/s);
  pair[0].options.onRead = undefined;
  await eventually('its end', () => !look());
  assert.equal(pair[1].reads.length, 1);
});
