// Several clients share one reader: its places, their own limits, its settings, and who asked what.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { floats, manySeries, startFake } from '../support/fake.ts';
import { put } from '../support/fleets.ts';
import { group } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { serveWithReader } from '../support/reader.ts';

/** Reads nothing, and works for minutes: each step sorts a window of 100,000 points. */
const SLOW = 'max_over_time(quantile_over_time(0.5, sin(vector(time()))[100000s:1s])[100000s:1s])';
const series = [...manySeries(10), floats({ __name__: 'one' }, 10)];
const as = (name: string, more = {}) => ({ headers: { authorization: `Bearer ${name}`, ...more } });
const client = (name: string, more = {}) => ({ name, bearer_token: name, ...more });
const valueIn = ({ data, error }) => data?.result[0]?.value[1] ?? error;

async function start(t, more: object, flags: string[] = []) {
  const [near, far] = await Promise.all(
    ['near', 'far'].map((site) => startFake(t, { series, external: { site } })),
  );
  const groups = [group('near', [near]), group('far', [far])];
  const config = { groups, clients: [client('a'), client('b')], ...more };
  const gateway = await serveWithReader(t, config, flags);
  const ask = (name: string, query: string, parameters = {}, init = {}) =>
    api(gateway.url, 'query', { query, time: '135', ...parameters }, { ...as(name), ...init });
  const textAt = async (path: string) => (await fetch(`${gateway.url}/${path}`, as('a'))).text();
  /** The rows of a section of the activity page, as text. */
  const rowsOf = async (id: string) => {
    const [section] = new RegExp(`<section id="${id}".*?</section>`, 's').exec(
      await textAt('activity'),
    );
    return section
      .split('<tr')
      .slice(2)
      .map((row) => row.replace(/<[^>]*>/g, ' ').replace(/\s+/g, ' '));
  };
  /** Queries that are left running until `cancel`. */
  const flood = (name: string, query: string, count: number) => {
    const abort = new AbortController();
    const ended = [];
    const all = Array.from({ length: count }, () =>
      ask(name, query, {}, { signal: abort.signal }).then(
        (answer) => ended.push(answer),
        () => {},
      ),
    );
    const cancel = async () => {
      abort.abort();
      await Promise.all(all);
      await eventually('no query', async () => (await rowsOf('running')).length === 0);
    };
    return { ended, cancel };
  };
  return { ...gateway, near, far, config, ask, textAt, rowsOf, flood };
}

test('nobody starves', async (t) => {
  const { far, ask, rowsOf, flood, readers } = await start(t, {});

  await t.test("one client's 1+1 passes another's slow queries", async () => {
    const slow = flood('a', SLOW, 22);
    await eventually('all to arrive', async () => (await rowsOf('running')).length === 22);
    const waiting = (await rowsOf('running')).filter((row) => row.includes('waiting'));
    assert.equal(waiting.length, 2);
    assert.equal(valueIn(await ask('b', 'vector(1+1)')), '2');
    assert.deepEqual(slow.ended, []);
    await slow.cancel();
  });

  await t.test("a healthy site's query passes the same client's for a hung one", async () => {
    far.options.onRead = () => {};
    const hung = flood('a', 'one{site="far"}', 24);
    await eventually('all to wait for it', () => far.openReads() >= 24);
    assert.equal(valueIn(await ask('a', 'one{site="near"}')), '9');
    assert.deepEqual(hung.ended, []);
    await hung.cancel();
  });

  await t.test('too many subquery steps are refused, in whatever form they come', async () => {
    const query = 'count_over_time(vector(1)[1y:1s])';
    for (const method of ['GET', 'POST']) {
      const { code, error } = await ask('a', query, {}, { method });
      assert.equal(code, 422);
      assert.match(error, /31536000 steps.*query\.max_subquery_steps/);
    }
    assert.equal(valueIn(await ask('a', 'count_over_time(vector(1)[1y:1h])')), '8760');
    assert.equal((await ask('a', 'count_over_time(vector(1)[1d:$__interval])')).code, 400);
    assert.equal(readers().length, 1);
  });
});

test("a client's limits count over a whole query", async (t) => {
  const limits = {
    series: { series: 30 },
    samples: { samples: 300 },
    range: { range: '1h' },
    concurrent_reads: { concurrent_reads: 1 },
    memory: { memory: '16MiB' },
  };
  const clients = Object.entries(limits).map(([name, own]) => client(name, { limits: own }));
  const { url, near, far, ask, flood } = await start(t, {
    clients: [client('a'), ...clients],
    timeouts: { admission: '100ms' },
  });
  const assertRefused = ({ code, error }, limit: string, status = 422) => {
    assert.equal(code, status, error);
    assert.ok(error.includes(`limits.${limit} of the client "${limit}"`), error);
  };

  await t.test('series and samples', async () => {
    const twice = 'sum(count_over_time(m[5m])) + sum(count_over_time(m[6m]))';
    for (const limit of ['series', 'samples']) {
      assert.equal(valueIn(await ask(limit, 'sum(count_over_time(m[5m]))')), '200');
      assertRefused(await ask(limit, twice), limit);
    }
    assert.equal(valueIn(await ask('a', twice)), '400');
  });

  await t.test('range', async () => {
    const graph = (query: string, end: string) =>
      api(url, 'query_range', { query, start: '0', end, step: '60' }, as('range'));
    assert.equal((await graph('m', '1800')).code, 200);
    assertRefused(await graph('vector(1)', '7200'), 'range');
    assertRefused(await ask('range', 'rate(m[2h])'), 'range');
  });

  await t.test('concurrent_reads, of which a query takes one', async () => {
    assert.equal(valueIn(await ask('concurrent_reads', 'count(m) + count(one)')), '22');
    far.options.onRead = () => {};
    const hung = flood('concurrent_reads', 'one', 1);
    await eventually('its read', () => far.openReads());
    assertRefused(await ask('concurrent_reads', '1'), 'concurrent_reads', 429);
    const { headers } = await fetch(`${url}/api/v1/query?query=1`, as('concurrent_reads'));
    assert.equal(headers.get('retry-after'), '1');
    far.options.onRead = undefined;
    await hung.cancel();
  });

  await t.test('memory', async () => {
    near.options.series = [floats({ __name__: 'wide', text: 'x'.repeat(20 << 20) }, 10)];
    assertRefused(await ask('memory', 'count(wide)'), 'memory');
    assert.equal(valueIn(await ask('memory', 'count(one)')), '1');
  });
});

test("the reader takes its settings from the config, and a reload's too", async (t) => {
  const query = { default_step: '15s', lookback_delta: '10m', max_samples: 1000 };
  const { url, file, config, far, ask, readers, textAt } = await start(t, { query }, [
    '--web.enable-lifecycle',
  ]);
  const points = async () =>
    valueIn(await ask('a', 'count_over_time(vector(1)[30m:])', { time: '100001' }));
  const lateCount = async () => valueIn(await ask('a', 'count(one)', { time: '700' }));
  const reload = (settings: object) => {
    put(file, { ...config, query: settings });
    return fetch(`${url}/-/reload`, { method: 'POST', ...as('a') });
  };
  assert.deepEqual([await points(), await lateCount()], ['120', '2']);
  assert.match((await ask('a', 'vector(1)[1h:1s]')).error, /too many samples/);

  const refused = await reload({ extra_flags: ['--no-such-thing'] });
  assert.match(await refused.text(), /query\.extra_flags: .* does not take/);
  assert.equal(await points(), '120');

  assert.ok((await reload({ timeout: '2s', extra_flags: ['--web.page-title=x'] })).ok);
  await eventually('the new reader', async () => {
    assert.ok(['120', '30'].includes(await points()));
    return readers().length === 2;
  });
  assert.deepEqual([await points(), await lateCount()], ['30', undefined]);
  assert.equal((await ask('a', 'vector(1)[1h:1s]')).code, 200);
  far.options.onRead = () => {};
  assert.match((await ask('a', 'one')).error, /over 2s; see query\.timeout/);
  const metrics = await textAt('metrics');
  assert.match(metrics, /^promweave_reader_restarts_total 0$/m);
  assert.match(metrics, /^promweave_reader_resident_memory_bytes [1-9]/m);
});

test('the operator sees who asks what, over all workers', async (t) => {
  const clients = [client('a'), client('b'), client('bound', { groups: ['near'] })];
  const gateway = await start(t, { clients }, ['--workers=2', '--log.level=debug']);
  const { url, near, far, logs, ask, textAt, rowsOf, flood } = gateway;

  await t.test("a query's log line, and the costliest, have the sums of its reads", async () => {
    const query = 'count(m) < count(one) or vector(1)';
    const grafana = { 'x-dashboard-uid': 'nodes', 'x-panel-id': '7', 'x-grafana-user': 'admin' };
    await api(url, 'query_range', { query, start: '0', end: '300', step: '15' }, as('b', grafana));
    const line = await eventually('its line', () => logs().find((it) => it.expression === query));
    const wanted = {
      client: 'b',
      start: '1970-01-01T00:00:00.000Z',
      end: '1970-01-01T00:05:00.000Z',
      step: '15s',
      series: 22,
      samples: 220,
      dashboard_uid: 'nodes',
      panel_id: '7',
      grafana_user: 'admin',
    };
    assert.deepEqual(line, { ...line, ...wanted });
    assert.ok(line.bytes > 0 && line.queued_ms >= 0 && line.queries.length === 2);
    const [row] = await rowsOf('costliest');
    assert.match(row, /count\(m\) &lt; .* b, user admin, dashboard nodes, panel 7 .*5m, step 15s/);
    assert.match(row, /22 series, 220 samples/);
    const metrics = await textAt('metrics');
    assert.match(metrics, /^promweave_client_samples_total\{client="b"\} 220$/m);
    assert.match(metrics, /^promweave_client_requests_total\{client="b",outcome="success"\} 1$/m);
  });

  await t.test('running queries are listed, but not to a bound client', async () => {
    far.options.onRead = () => {};
    const hung = flood('b', 'one', 6);
    await eventually('all of them', async () => (await rowsOf('running')).length === 6);
    for (const path of ['', 'activity', 'metrics'])
      assert.equal((await fetch(`${url}/${path}`, as('bound'))).status, 403);
    await hung.cancel();
  });

  await t.test('partial_response chooses between a warning and an error', async () => {
    await far.stop();
    for (const method of ['GET', 'POST']) {
      const count = (choice) => ask('a', 'count(one)', { partial_response: choice }, { method });
      const partial = await count('true');
      assert.equal(valueIn(partial), '1');
      assert.match(partial.warnings.join(), /group far is missing/);
      assert.deepEqual([(await count('false')).code, (await count('')).code], [503, 503]);
    }
    const cacheControlOf = async (query: string) => {
      const form = new URLSearchParams({ query, start: 0, end: 60, step: 15, partial_response: 1 });
      const { status, headers } = await fetch(`${url}/api/v1/query_range?${form}`, as('a'));
      return [status, headers.get('cache-control')];
    };
    assert.deepEqual(await cacheControlOf('one{site="far"} or m{site="near"}'), [200, 'no-store']);
    assert.deepEqual(await cacheControlOf('one{site="near"}'), [200, null]);
    await near.stop();
    const { code, error } = await ask('a', 'absent(one)', { partial_response: 'true' });
    assert.deepEqual([code, /no replica set has answered/.test(error)], [503, true]);
  });
});
