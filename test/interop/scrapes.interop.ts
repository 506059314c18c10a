// Two real servers scrape targets that the test disturbs, and real readers ask through the gateway.
// A leads. Each kind of trouble has a job of its own, and they come one after another.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type TestContext, test } from 'node:test';
import { serveCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { type Prometheus, startPrometheus, startReader } from '../support/prometheus.ts';
import { floatSample } from '../support/samples.ts';
import { instant, REPLICAS, type Replica, samplesOn, scrapes, trial } from '../support/trial.ts';

const INTERVAL_MS = 1000;
const JOBS = ['renamed', 'relabelled', 'slow', 'down', 'restart'];

/** One server for all jobs. A scrape's parameters say whose it is. */
async function startTargets(t: TestContext) {
  const targets = {
    address: '',
    node: 'first',
    /** By `job/replica`. */
    faults: new Map<string, 'hang' | 'reset'>(),
    /** Called once the answer to a scrape is settled. */
    onScrape: (_scraper: string) => {},
  };
  const server = createServer((request, response) => {
    const { searchParams } = new URL(request.url, 'http://target');
    const scraper = `${searchParams.get('job')}/${searchParams.get('replica')}`;
    const fault = targets.faults.get(scraper);
    if (fault === 'reset') request.socket.destroy();
    if (fault) return;
    response
      .setHeader('content-type', 'text/plain; version=0.0.4')
      .end(
        scraper.startsWith('renamed/')
          ? `load 7\ninfo{node="${targets.node}"} 1\n`
          : `load 7\nticks_total ${Date.now()}\n`,
      );
    targets.onScrape(scraper);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  targets.address = `127.0.0.1:${server.address().port}`;
  return targets;
}

function configOf(replica: Replica, address: string, relabelling: object[] = []) {
  return {
    global: { scrape_interval: `${INTERVAL_MS}ms`, scrape_timeout: `${0.9 * INTERVAL_MS}ms` },
    scrape_configs: JOBS.map((job) => ({
      job_name: job,
      params: { job: [job], replica: [replica] },
      static_configs: [{ targets: [address] }],
      metric_relabel_configs: job === 'relabelled' ? relabelling : [],
    })),
  };
}

async function startStack(t: TestContext) {
  const targets = await startTargets(t);
  const [a, b] = await Promise.all(
    REPLICAS.map((replica) =>
      startPrometheus(t, { external: { replica }, config: configOf(replica, targets.address) }),
    ),
  );
  const readerWith = async (...flags: string[]) => {
    const gateway = await serveCli(t, [`--backend=${a.url}`, `--backend=${b.url}`, ...flags]);
    return startReader(t, [gateway.url]);
  };
  const [gateway, workers] = await Promise.all([readerWith(), readerWith('--workers=2')]);
  return { targets, replicas: { a, b }, readers: { gateway, workers }, intervalMs: INTERVAL_MS };
}

test('a real pair that scrapes, behind the gateway', async (t) => {
  const stack = await startStack(t);
  const { targets, readers } = stack;
  const { a, b } = stack.replicas;
  await scrapes([a, b], 'renamed', 4);

  await t.test('a label changes with nothing down', (t) =>
    trial(t, stack, 'renamed', async (claim) => {
      claim('count(info)', '1', REPLICAS);
      claim('load{job="renamed"} * on (instance) group_left (node) info', '7', REPLICAS);
      // The label changes just after one replica's scrape, so the other sees it first.
      for (const [last, node] of [
        ['a', 'second'],
        ['b', 'third'],
      ]) {
        targets.onScrape = (scraper) => {
          if (scraper === `renamed/${last}`) targets.node = node;
        };
        await eventually('the label to change', () => targets.node === node);
        await scrapes([a, b], 'renamed', 4);
        for (const server of [a, b, ...Object.values(readers)]) {
          assert.equal(await instant(server, `info{node="${node}"}`, Date.now()), '1');
        }
      }
    }),
  );

  await t.test('a relabelling reaches A before B', (t) =>
    trial(t, stack, 'relabelled', async (claim) => {
      // A reloaded server marks the old series stale over an interval late, and until then
      // doubles the sum by itself. The gateway is held to the leader's view.
      claim('sum(load{job="relabelled"})', '7', ['a']);
      const relabelling = [{ target_label: 'tier', replacement: 'web' }];
      for (const [name, count] of [
        ['a', 6],
        ['b', 4],
      ] as const) {
        const server = stack.replicas[name];
        await server.reload(configOf(name, targets.address, relabelling));
        await scrapes([server], 'relabelled', count);
        assert.equal(await instant(server, 'load{tier="web"}', Date.now()), '7');
      }
    }),
  );

  await t.test("A's scrapes time out while B's work", (t) =>
    trial(t, stack, 'slow', async (claim) => {
      claim('up{job="slow"}', '1', ['b']);
      claim('load{job="slow"}', '7', ['b']);
      targets.faults.set('slow/a', 'hang');
      await scrapes([a], 'slow', 4, '0');
      targets.faults.clear();
      await scrapes([a], 'slow', 2);
    }),
  );

  await t.test('neither replica reaches the target', (t) =>
    trial(t, stack, 'down', async (claim) => {
      for (const reader of Object.values(readers)) {
        assert.equal(await instant(reader, 'load{job="down"}', Date.now()), '7');
      }
      for (const name of REPLICAS) targets.faults.set(`down/${name}`, 'reset');
      const dueMs = Date.now() + 2 * INTERVAL_MS;
      claim('up{job="down"}', '0', REPLICAS, dueMs);
      claim('load{job="down"}', 'absent', REPLICAS, dueMs);
      await scrapes([a, b], 'down', 5, '0');
    }),
  );

  await t.test('A restarts while B is gapless', (t) =>
    trial(t, stack, 'restart', async (claim) => {
      const ticks = 'ticks_total{job="restart"}';
      const windowMs = 15 * INTERVAL_MS;
      const window = `${ticks}[${windowMs}ms]`;
      const startMs = Date.now();
      claim(`resets(${window})`, '0', ['b']);
      await a.stop('SIGTERM');
      await scrapes([b], 'restart', 3);
      // From here on A has missed enough scrapes for every window to hold a hole.
      claim(window, undefined, ['b']);
      claim(`sum_over_time(${window})`, undefined, ['b']);
      await a.start();
      await scrapes([a], 'restart', 1);

      // A gateway that still shunned A would give B's samples without choosing them.
      await a.write([{ labels: { __name__: 'only_on_a' }, samples: [floatSample(Date.now(), 1)] }]);
      for (const reader of Object.values(readers)) {
        await eventually(
          'the gateway to read A again',
          async () => (await instant(reader, 'only_on_a', Date.now())) === '1',
        );
      }
      await scrapes([a], 'restart', 3);

      const longestGapMs = async (server: Prometheus) => {
        const samples = await samplesOn(server, ticks, startMs - windowMs);
        return Math.max(...samples.slice(1).map(({ atMs }, i) => atMs - samples[i].atMs));
      };
      assert.ok((await longestGapMs(a)) > 3 * INTERVAL_MS, 'A has no hole');
      assert.ok((await longestGapMs(b)) < 1.5 * INTERVAL_MS, 'B missed a scrape too');
    }),
  );
});
