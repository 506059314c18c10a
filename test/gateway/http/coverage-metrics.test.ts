import assert from 'node:assert/strict';
import { test } from 'node:test';
import { floats, manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, runCli, startGateway } from '../../support/gateway.ts';

const metric = (name: string, job = 'node', startMs = 0) =>
  floats({ __name__: name, job }, 241, { startMs, value: () => 1 });
const UP = [metric('up'), metric('up', 'db')];
const namesOf = (metrics) => metrics?.examples.map(({ name }) => name).join();
const summary = ({ replicas }) =>
  replicas.map((each) => [
    namesOf(each.onlyMetrics),
    namesOf(each.missingMetrics),
    each.holdsEverything,
  ]);

async function ask(url: string, more = '', token = 'all') {
  const response = await fetch(`${url}/api/v1/coverage?start=0&end=3600&${more}`, {
    headers: { authorization: `Bearer ${token}` },
  });
  return (await response.json()).data[0];
}

/** Takes over the lists of metric names that coverage asks for. */
const onNames = (reply) => (request, response) => {
  if (!request.url.includes('/label/__name__/values?start')) return false;
  reply(response);
  return true;
};
const sending = (body: object) =>
  onNames((response) => response.end(JSON.stringify({ status: 'success', ...body })));

test('the command and the page name the metrics that only one replica has', async (t) => {
  const startMs = Date.now() - 3_600_000;
  const [up, extra] = ['up', '<b>\u009b'].map((name) => metric(name, 'node', startMs));
  const [a, b] = await startPair(t, {}, { series: [up] }, { series: [up, extra] });
  const { url } = await startGateway(t, [a, b]);
  const { code, stdout } = await runCli(t, ['coverage', url, '--start=-1h', '--require=a']).exit;
  const keep = 'Do not wipe replica b. It has samples of 1 metric that replica a lacks: ';
  assert.equal(code, 1);
  assert.ok(stdout.includes(`${keep}<b>\\u009b.`), stdout);
  assert.ok(stdout.includes(`Replica a at ${a.url} could be wiped`), stdout);
  assert.match(stdout, /No: \S+ lacks samples of 1 metric that a peer holds: <b>/);
  assert.ok((await (await fetch(`${url}/?coverage=1h`)).text()).includes(`${keep}&lt;b&gt;`));
});

test('of three replicas, only one with the last copy of a metric must be kept', async (t) => {
  const own = { a: [], b: ['shared'], c: ['shared', 'single'] };
  const fakes = await Promise.all(
    Object.entries(own).map(([replica, names]) =>
      startFake(t, { external: { replica }, series: [...UP, ...names.map((n) => metric(n))] }),
    ),
  );
  assert.deepEqual(summary(await ask((await startGateway(t, fakes)).url)), [
    ['', 'shared,single', false],
    ['', 'single', false],
    ['single', '', true],
  ]);
});

test('metric names are compared within the selectors and the scope', async (t) => {
  const extra = [metric('queries', 'db'), metric('load')];
  const [a, b] = await startPair(
    t,
    { external: { site: 'eu' } },
    { series: UP },
    { series: [...UP, ...extra] },
  );
  const { url } = await startGateway(t, {
    groups: [group('g', [a, b])],
    clients: [
      { name: 'all', bearer_token: 'all' },
      { name: 'db', bearer_token: 'db', matchers: 'job="db"' },
    ],
  });
  const onlyOnB = async (more = '', token = 'all') =>
    namesOf((await ask(url, more, token)).replicas[1].onlyMetrics);
  assert.equal(await onlyOnB(), 'load,queries');
  assert.equal(await onlyOnB('match[]=up{job="node",site="eu"}'), 'load');
  assert.equal(await onlyOnB('match[]={job="node"}&match[]={job="db"}'), 'load,queries');
  assert.equal(await onlyOnB('', 'db'), 'queries');

  await t.test('a backend that ignores the matchers shows a bound client no more', async () => {
    const others = Array.from({ length: 150 }, (_, i) => `secret_${i}`);
    b.options.intercept = sending({ data: ['up', 'load', 'queries', ...others] });
    const set = await ask(url, '', 'db');
    assert.equal(namesOf(set.replicas[1].onlyMetrics), 'queries');
    assert.ok(set.metricsError);
    assert.doesNotMatch(JSON.stringify(set), /secret|load/);
  });

  await t.test('a bound client is not told which backend failed', async () => {
    b.options.intercept = onNames((response) => response.writeHead(500).end());
    assert.match((await ask(url, '', 'db')).metricsError, /^[^.]*under the request id \S+$/);
  });
});

test('a listed name counts only if it has samples in the range', async (t) => {
  const later = metric('later', 'node', 7_200_000);
  const [a, b] = await startPair(t, {}, { series: UP }, { series: [...UP, later] });
  const whole = ['', '', true];
  assert.deepEqual(summary(await ask((await startGateway(t, [a, b])).url)), [whole, whole]);
});

test('a histogram that both list is compared by its oldest samples', async (t) => {
  const data = { latency: [{ type: 'histogram' }], up: [{ type: 'gauge' }], odd: null };
  const intercept = (request, response) =>
    request.url.includes('/metadata') && response.end(JSON.stringify({ status: 'success', data }));
  const [a, b] = await startPair(
    t,
    { intercept },
    { series: [...UP, metric('latency', 'node', 1_800_000)] },
    { series: [...UP, metric('latency')] },
  );
  assert.deepEqual(summary(await ask((await startGateway(t, [a, b])).url)), [
    ['', 'latency', false],
    ['latency', '', true],
  ]);
});

test('many differing names are counted with a bounded number of reads', async (t) => {
  const many = manySeries(300).map((each) => ({
    ...each,
    labels: { __name__: `m${each.labels.i}` },
  }));
  const [a, b] = await startPair(t, {}, { series: UP }, { series: [...UP, ...many] });
  const { onlyMetrics } = (await ask((await startGateway(t, [a, b])).url)).replicas[1];
  assert.deepEqual([onlyMetrics.count, onlyMetrics.examples.length], [300, 100]);
  const checks = b.reads.filter(({ matchers }) => /^m\d/.test(matchers[0].value));
  assert.equal(checks.length, 100);
});

test('no replica holds everything while the names cannot be compared', async (t) => {
  const [a, b] = await startPair(t, { series: UP });
  const { url } = await startGateway(t, {
    groups: [group('g', [a, b])],
    limits: { memory: '16MiB' },
  });
  const huge = Array.from({ length: 100_000 }, (_, i) => `metric_${i}`);
  for (const [intercept, why] of [
    [onNames((response) => response.writeHead(404).end()), /has no label API/],
    [onNames((response) => response.writeHead(500).end()), /answered 500/],
    [sending({ data: ['up'], warnings: ['results truncated due to limit'] }), /truncated list/],
    [sending({ data: null }), /does not list up/],
    [sending({ data: [1] }), /other than a list of strings/],
    [sending({ data: huge }), /limits\.memory/],
  ]) {
    b.options.intercept = intercept;
    const set = await ask(url);
    const unknown = [undefined, undefined, null];
    assert.match(set.metricsError, why);
    assert.deepEqual(summary(set), [unknown, unknown]);
  }
  b.options.intercept = undefined;
  assert.equal((await ask(url)).replicas[1].holdsEverything, true);
});

test('a label API that never answers ends the comparison, not the request', async (t) => {
  const [a, b] = await startPair(t, { series: UP }, {}, { intercept: onNames(() => {}) });
  const settings = { groups: [group('g', [a, b])], timeouts: { read: '3s' } };
  const { metricsError } = await ask((await startGateway(t, settings)).url);
  assert.match(metricsError, /half of timeouts\.read/);
});
