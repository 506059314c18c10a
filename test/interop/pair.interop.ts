import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { plain, read } from '../support/client.ts';
import { floats } from '../support/fake.ts';
import { serveCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { oracleRead } from '../support/oracle.ts';
import { startPrometheus, startReader } from '../support/prometheus.ts';
import { requireTool } from '../support/require-tool.ts';
import { floatSample } from '../support/samples.ts';

async function startStack(t, config = {}) {
  const replica = (name: string) =>
    startPrometheus(t, { external: { cluster: 'eu', replica: name }, config });
  const [a, b] = await Promise.all([replica('a'), replica('b')]);
  const gateway = await serveCli(t, [`--backend=${a.url}`, `--backend=${b.url}`]);
  return { a, b, gateway, reader: await startReader(t, [gateway.url]) };
}

function without({ labels, samples }, fromS: number, toS: number) {
  return { labels, samples: samples.filter(({ t }) => t < fromS * 1000 || t > toS * 1000) };
}

test('a real pair with history, behind the gateway', async (t) => {
  const { a, b, gateway, reader } = await startStack(t);
  const counters = [1, 2, 3, 4].map((n) =>
    floats({ __name__: 'x', n: String(n) }, 1001, { intervalMs: 10_000, value: (i) => 10 * n * i }),
  );
  const ending = (offsetMs: number) => ({
    labels: { __name__: 'ends' },
    samples: [
      ...floats({}, 4, { startMs: offsetMs }).samples,
      floatSample(60_000 + offsetMs, 'stale'),
    ],
  });
  await a.write([...counters.map((each) => without(each, 7900, 7970)), ending(0)]);
  await b.write([...counters.map((each) => without(each, 7980, 8100)), ending(7000)]);
  const gapless = counters.map(({ labels, samples }) => ({
    labels: { ...labels, cluster: 'eu' },
    samples,
  }));

  for (const [expression, atS] of [
    ['rate(x[1m])', 8000],
    ['rate(x[1m] offset 10m)', 8600],
    ['rate(x[1m])', 7960],
  ] as const) {
    await t.test(`${expression} at ${atS} s is 1, 2, 3 and 4`, async () => {
      const { data, warnings } = await reader.query(expression, atS * 1000);
      assert.equal(warnings, undefined);
      assert.deepEqual(
        data.result.map(({ metric, value }) => [metric, value[1]]),
        ['1', '2', '3', '4'].map((n) => [{ cluster: 'eu', n }, n]),
      );
    });
  }

  await t.test('a series that ends on both replicas is absent afterwards', async () => {
    assert.equal((await reader.query('ends', 50_000)).data.result.length, 1);
    assert.deepEqual((await reader.query('ends', 90_000)).data.result, []);
  });

  for (const responseType of ['streamed', 'samples'] as const) {
    await t.test(`Prometheus 3's client reads every sample once, ${responseType}`, async () => {
      const query = {
        startMs: 0,
        endMs: 10_000_000,
        matchers: [{ name: '__name__', op: '=', value: 'x' }],
      };
      const answer = await oracleRead(`${gateway.url}/api/v1/read`, [query], { responseType });
      assert.equal(answer.error, undefined);
      assert.deepEqual(plain(answer.series), gapless);
    });
  }

  await t.test('promtool finds nothing wrong with the metrics', async () => {
    requireTool('promtool', 'prometheus');
    const input = await (await fetch(`${gateway.url}/metrics`)).text();
    const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], {
      input,
      encoding: 'utf8',
    });
    assert.deepEqual({ status, output: stdout + stderr }, { status: 0, output: '' });
  });

  await t.test('one dead replica costs nothing, and two give a 503', async () => {
    await a.stop();
    const answer = await read(gateway.url, { selector: 'x', endMs: 7_970_000 });
    assert.deepEqual(
      plain(answer.series),
      gapless.map((each) => without(each, 7971, Infinity)),
    );
    await b.stop();
    assert.equal((await read(gateway.url, { selector: 'x' })).status, 503);
    assert.match(
      (await reader.query('x', 8_000_000)).warnings[0],
      /503.*replica set default\{cluster="eu"\}/,
    );
  });
});

test('a pair that scrapes a target has no hole while the leader restarts', async (t) => {
  const target = createServer((_, response) => {
    response
      .setHeader('content-type', 'text/plain; version=0.0.4')
      .end(`ticks_total ${Date.now()}\n`);
  }).listen(0, '127.0.0.1');
  await once(target, 'listening');
  t.after(() => target.close().closeAllConnections());
  const { a, b, reader } = await startStack(t, {
    global: { scrape_interval: '1s' },
    scrape_configs: [
      { job_name: 'ticks', static_configs: [{ targets: [`127.0.0.1:${target.address().port}`] }] },
    ],
  });
  const timesOn = async (server, atMs?: number) => {
    const { result } = (await server.query('ticks_total[10m]', atMs)).data;
    assert.ok(result.length <= 1, 'the series comes once');
    return (result[0]?.values ?? []).map(([seconds]) => seconds);
  };
  const scrapes = async (server, more: number) => {
    const before = (await timesOn(server)).length;
    await eventually(
      'scrapes',
      async () => (await timesOn(server)).length >= before + more,
      90_000,
    );
  };
  const gapsIn = (times: number[]) => times.slice(1).map((time, i) => time - times[i]);

  await Promise.all([scrapes(a, 8), scrapes(b, 2)]);
  await a.stop('SIGTERM');
  await scrapes(b, 3);
  await a.start();
  await scrapes(a, 3);

  const nowMs = Date.now();
  assert.ok(Math.max(...gapsIn(await timesOn(a, nowMs))) > 3, 'the leader has a hole');
  const merged = gapsIn(await timesOn(reader, nowMs));
  assert.ok(Math.max(...merged) < 1.6 && Math.min(...merged) > 0.4, `gaps of ${merged}`);
  assert.equal(
    (await reader.query('resets(ticks_total[10m])', nowMs)).data.result[0].value[1],
    '0',
  );
});
