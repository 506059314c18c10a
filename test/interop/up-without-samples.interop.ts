// Two ways in which a real replica has `up` at 1 and no sample of a series that has not ended.
// A leads, and a real reader asks through the gateway.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { type TestContext, test } from 'node:test';
import { serveCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { type Prometheus, startPrometheus, startReader } from '../support/prometheus.ts';
import { REPLICAS, type Replica, samplesOn, scrapes, trial } from '../support/trial.ts';

const JOB = 'app';

/** Gives the server's address. */
async function listen(t: TestContext, listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

const expose = (response, name: string) =>
  response.setHeader('content-type', 'text/plain; version=0.0.4').end(`${name} 7\n`);

/** Whatever its name, the scrape job gives its target the labels `job="app"` and `instance`. */
const scrapeJob = (name: string, address: string, intervalMs: number, path = '/metrics') => ({
  job_name: name,
  metrics_path: path,
  scrape_interval: `${intervalMs}ms`,
  scrape_timeout: `${intervalMs}ms`,
  static_configs: [{ targets: [address], labels: { job: JOB } }],
});

async function startStack(
  t: TestContext,
  intervalMs: number,
  configOf: (replica: Replica) => object,
) {
  const [a, b] = await Promise.all(
    REPLICAS.map((replica) =>
      startPrometheus(t, { external: { replica }, config: configOf(replica) }),
    ),
  );
  const { url } = await serveCli(t, [`--backend=${a.url}`, `--backend=${b.url}`]);
  return { replicas: { a, b }, readers: { gateway: await startReader(t, [url]) }, intervalMs };
}

/** Waits until the server has `count` samples of the metric from this time on. */
const samples = (server: Prometheus, name: string, count: number, fromMs = Date.now()) =>
  eventually(
    `${count} samples of ${name}`,
    async () => (await samplesOn(server, name, fromMs)).length >= count,
  );

test('two scrape jobs with the same target labels', async (t) => {
  const [SLOW_MS, FAST_MS] = [2000, 400];
  /** The path whose next scrape fails. */
  let failing: string | undefined;
  const address = await listen(t, ({ url }, response) => {
    if (url !== failing) return expose(response, url.split('/')[1]);
    failing = undefined;
    response.writeHead(500).end();
  });
  const stack = await startStack(t, SLOW_MS, (replica) => ({
    scrape_configs: [
      scrapeJob('slow', address, SLOW_MS, `/slow/${replica}`),
      scrapeJob('fast', address, FAST_MS, `/fast/${replica}`),
    ],
  }));
  const { a, b } = stack.replicas;
  await Promise.all([a, b].map((server) => samples(server, 'slow', 3, 0)));
  assert.equal((await a.query('up')).data.result.length, 1, 'the jobs do not share `up`');

  await t.test("A's slower one fails once", (t) =>
    trial(t, stack, JOB, async (claim) => {
      const fromMs = Date.now();
      claim('slow', '7', ['b']);
      failing = '/slow/a';
      await eventually('the scrape to fail', () => !failing);
      await samples(a, 'slow', 2);
      const ups = await samplesOn(a, 'up', fromMs);
      assert.ok(
        ups.some(({ value }) => value === '0'),
        'A stored no failed scrape',
      );
    }),
  );

  await t.test('A restarts', (t) =>
    trial(t, stack, JOB, async (claim) => {
      claim('slow', '7', ['b']);
      await a.stop('SIGTERM');
      await samples(b, 'slow', 1);
      await a.start();
      await samples(a, 'slow', 2);
    }),
  );
});

test('one sender remote-writes to both replicas', async (t) => {
  const INTERVAL_MS = 1000;
  const stack = await startStack(t, INTERVAL_MS, () => ({}));
  const { a, b } = stack.replicas;
  let isDelayed = false;
  const relay = await listen(t, async (request, response) => {
    try {
      const body = await buffer(request);
      if (!isDelayed) await a.post(body);
      response.writeHead(isDelayed ? 503 : 204).end();
    } catch {
      // The test is over, and has stopped A or the sender.
      response.destroy();
    }
  });
  const queue = (url: string, action: string, regex: string) => ({
    url: `${url}/api/v1/write`,
    write_relabel_configs: [{ source_labels: ['__name__'], action, regex }],
    queue_config: { batch_send_deadline: '100ms', max_backoff: '200ms' },
    metadata_config: { send: false },
  });
  const target = await listen(t, (_, response) => expose(response, 'gauge'));
  await startPrometheus(t, {
    config: {
      scrape_configs: [scrapeJob(JOB, target, INTERVAL_MS)],
      // A sender's shards retry independently. Two queues to A let the test choose what waits.
      remote_write: [
        queue(a.url, 'drop', 'gauge'),
        queue(`http://${relay}`, 'keep', 'gauge'),
        queue(b.url, 'keep', '.+'),
      ],
    },
  });
  await Promise.all([a, b].map((server) => samples(server, 'gauge', 4, 0)));

  const delayedMs = Date.now();
  await t.test('the gauge reaches A later than `up` does', (t) =>
    trial(t, stack, JOB, async (claim) => {
      claim('gauge', '7', REPLICAS);
      isDelayed = true;
      await scrapes([a, b], JOB, 6);
    }),
  );

  assert.deepEqual(await samplesOn(a, 'gauge', delayedMs + INTERVAL_MS), [], 'nothing was delayed');
  isDelayed = false;
  await samples(a, 'gauge', 6, delayedMs);
});
