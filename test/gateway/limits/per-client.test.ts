// Each client's own limits and metrics. PromQL is in test/interop/sharing.interop.ts.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { read } from '../../support/client.ts';
import { manySeries, startFake } from '../../support/fake.ts';
import { group, settingsOf } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { allFreed, logged, startSettled } from '../../support/stacks/faults.ts';

const HOUR = { startMs: 0, endMs: 3_600_000 };
const as = (name: string) => ({ headers: { authorization: `Bearer ${name}` } });

async function start(t, limits: object, more: object = {}) {
  const backend = await startFake(t, { series: manySeries(20) });
  const clients = [
    { name: 'team', bearer_token: 'team', limits },
    { name: 'other', bearer_token: 'other' },
  ];
  const config = { groups: [group('g', [backend])], clients, ...more };
  const gateway = await startSettled(t, config);
  const readAs = (name: string, options = {}) =>
    read(gateway.url, { ...HOUR, type: 'samples', http: as(name), ...options });
  return { ...gateway, backend, config, readAs };
}

for (const [limit, low, high] of [
  ['series', 19, 20],
  ['samples', 199, 200],
  ['range', '59m', '1h'],
] as const) {
  test(`a client's ${limit} takes the place of the global limit, up or down`, async (t) => {
    const lower = await start(t, { [limit]: low });
    const { status, text } = await lower.readAs('team');
    assert.equal(status, 422);
    assert.ok(text.includes(`limits.${limit} of the client "team"`), text);
    assert.ok((await lower.readAs('other')).complete);
    for (const own of [high, 0]) {
      const higher = await start(t, { [limit]: own }, { limits: { [limit]: low } });
      assert.ok((await higher.readAs('team')).complete);
      assert.equal((await higher.readAs('other')).status, 422);
    }
  });
}

test("the JSON API keeps to a client's limits too", async (t) => {
  const { url } = await start(t, { series: 5, range: '1h' });
  const series = (limit: string) =>
    api(url, 'series', { 'match[]': 'm', start: '0', end: '3600', limit }, as('team'));
  assert.equal((await series('5')).data.length, 5);
  for (const limit of ['0', '100']) assert.match((await series(limit)).error, /limits\.series of/);
  assert.match((await api(url, 'labels', {}, as('team'))).error, /limits\.range of/);
  assert.equal((await api(url, 'coverage', {}, as('team'))).code, 200);
});

test('a client at its limit of concurrency waits, and then gets a 429', async (t) => {
  const timeouts = { admission: '100ms' };
  const gateway = await start(t, { concurrent_reads: 1 }, { timeouts });
  const { backend, readAs, metric, instance, config } = gateway;
  const held = [];
  backend.options.onRead = (reply) => held.push(reply);
  const first = readAs('team');
  await eventually('the first read', () => held[0]);
  backend.options.onRead = undefined;
  const { status, headers, text } = await readAs('team');
  assert.deepEqual([status, headers['retry-after']], [429, '1']);
  assert.match(text, /limits\.concurrent_reads of the client "team"/);
  assert.equal((await api(gateway.url, 'labels', {}, as('team'))).code, 429);
  assert.ok((await readAs('other')).complete);
  assert.ok((await metric('client_queued_seconds_total', { client: 'team' })) >= 0.2);

  instance.reconfigure(settingsOf({ ...config, timeouts: { admission: '1m' } }));
  const second = readAs('team');
  const { queryLog } = instance.gateway;
  await eventually('it to wait', () => queryLog.activity.running.some(({ isQueued }) => isQueued));
  held[0].sound();
  assert.deepEqual([(await first).complete, (await second).complete], [true, true]);
  await allFreed(gateway, backend);
});

test('each configured client has its metrics, until a reload removes it', async (t) => {
  const { readAs, metric, instance, config } = await start(t, { range: '1h' });
  await readAs('team');
  await readAs('team', { endMs: 2 * HOUR.endMs });
  const requests = (client, outcome) => metric('client_requests_total', { client, outcome });
  await eventually('the count', () => requests('team', 'limited'));
  assert.deepEqual([await requests('team', 'success'), await requests('other', 'success')], [1, 0]);
  assert.equal(await metric('client_samples_total', { client: 'team' }), 200);
  instance.reconfigure(settingsOf({ ...config, clients: config.clients.slice(1) }));
  assert.doesNotMatch(await instance.registry.metrics(), /client="team"/);
});

test("Grafana's headers are logged and shown as text, and cut short", async (t) => {
  const gateway = await start(t, {});
  const headers = {
    ...as('team').headers,
    'x-dashboard-uid': '<script>"x"</script>',
    'x-panel-id': '7'.repeat(5000),
    'x-grafana-user': Buffer.from('zoë').toString('latin1'),
  };
  await gateway.readAs('team', { http: { headers } });
  const line = await eventually('the log line', () => logged(gateway, 'read')[0]);
  assert.deepEqual(
    [line.client, line.dashboard_uid, line.panel_id, line.grafana_user],
    ['team', '<script>"x"</script>', `${'7'.repeat(200)}…`, 'zoë'],
  );
  const page = await (await fetch(`${gateway.url}/activity`, as('other'))).text();
  assert.match(page, /team, user zoë, dashboard &lt;script&gt;&quot;x/);
});
