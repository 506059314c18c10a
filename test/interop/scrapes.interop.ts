// Two real servers scrape targets that the test disturbs, and real readers ask through the gateway.
// A leads. Each kind of trouble has a job of its own, and they come one after another.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type TestContext, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { serveCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { type Prometheus, startPrometheus, startReader } from '../support/prometheus.ts';
import { floatSample } from '../support/samples.ts';

const INTERVAL_MS = 1000;
const STEP_MS = 50;
const JOBS = ['renamed', 'relabelled', 'slow', 'down', 'restart'];
const REPLICAS = ['a', 'b'] as const;

type Replica = (typeof REPLICAS)[number];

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
  return { targets, replicas: { a, b }, readers: { gateway, workers } };
}

type Stack = Awaited<ReturnType<typeof startStack>>;

const toMs = (seconds: number) => Math.round(seconds * 1000);

/** The stored samples of a selector's first series, from a time on. */
async function samplesOn(server: Prometheus, selector: string, fromMs: number) {
  const { result } = (await server.query(`${selector}[10m]`)).data;
  return (result[0]?.values ?? [])
    .map(([seconds, value]) => ({ atMs: toMs(seconds), value }))
    .filter(({ atMs }) => atMs >= fromMs);
}

/** Waits until each server has stored `count` more scrapes of a job with this value of `up`. */
async function scrapes(servers: Prometheus[], job: string, count: number, up = '1') {
  const fromMs = Date.now();
  for (const server of servers) {
    await eventually(`${count} scrapes of ${job} with up at ${up}`, async () => {
      await sleep(100);
      const samples = await samplesOn(server, `up{job="${job}"}`, fromMs);
      return samples.filter(({ value }) => value === up).length >= count;
    });
  }
}

/** An answer as text: the values of its series, `absent`, or what went wrong. */
function describe({ error, warnings, data }, valuesOf: (series) => string[]): string {
  if (error ?? warnings) return `failed: ${error ?? warnings}`.slice(0, 60);
  return data.result.flatMap(valuesOf).join(' ') || 'absent';
}

async function instant(server: Prometheus, query: string, atMs: number) {
  // A replica that is restarting refuses the connection.
  const answer = await server.query(query, atMs).catch((error) => ({ error }));
  return describe(answer, ({ value, values }) => (value ? [value[1]] : values.map(String)));
}

/** Asks one range query, and gives a way to look up each of its steps. */
async function range(server: Prometheus, query: string, startMs: number, endMs: number) {
  const [start, end, step] = [startMs, endMs, STEP_MS].map((ms) => String(ms / 1000));
  const answer = await server.api('query_range', { query, start, end, step });
  return (atMs: number) =>
    describe(answer, ({ values }) =>
      values.filter(([seconds]) => toMs(seconds) === atMs).map(([, value]) => value),
    );
}

/** The answers of each replica alone and of each reader, for one time. */
interface Moment {
  atMs: number;
  answers: Record<string, string>;
}

interface Claim {
  query: string;
  /** The right answer. Unset: whatever B alone says. */
  want?: string;
  /** A moment is judged only if each of these replicas is right by itself. */
  controls: readonly Replica[];
  fromMs: number;
  live: Moment[];
}

async function askAll<T>(servers: Record<string, Prometheus>, ask: (server) => Promise<T>) {
  const entries = Object.entries(servers).map(async ([name, server]) => [name, await ask(server)]);
  return Object.fromEntries(await Promise.all(entries)) as Record<string, T>;
}

async function askNow({ replicas, readers }: Stack, query: string): Promise<Moment> {
  const atMs = Date.now();
  const ask = (server: Prometheus) => instant(server, query, atMs);
  const before = await askAll(replicas, ask);
  const answers = await askAll(readers, ask);
  const after = await askAll(replicas, ask);
  // A scrape stored in between leaves it open which of a replica's answers the gateway saw.
  for (const name of REPLICAS) answers[name] = before[name] === after[name] ? after[name] : 'moved';
  return { atMs, answers };
}

async function askPast({ replicas, readers }: Stack, query: string, times: number[]) {
  const moments: Moment[] = [];
  for (const atMs of times) {
    const ask = (server: Prometheus) => instant(server, query, atMs);
    moments.push({ atMs, answers: await askAll({ ...replicas, ...readers }, ask) });
  }
  return moments;
}

async function askRange({ replicas, readers }: Stack, { query, fromMs }: Claim, endMs: number) {
  const ask = (server: Prometheus) => range(server, query, fromMs, endMs);
  const steps = Object.entries(await askAll({ ...replicas, ...readers }, ask));
  const moments: Moment[] = [];
  for (let atMs = fromMs; atMs <= endMs; atMs += STEP_MS) {
    const answers = Object.fromEntries(steps.map(([name, at]) => [name, at(atMs)]));
    moments.push({ atMs, answers });
  }
  return moments;
}

function judge(t: TestContext, { want, controls, fromMs }: Claim, moments: Moment[]) {
  const isRight = ({ answers }: Moment, name: string) =>
    answers[name] === (want ?? answers.b) && !/^(moved|failed)/.test(answers[name]);
  const judged = moments.filter((moment) => controls.every((name) => isRight(moment, name)));
  const wrongOn = (name: string, among: Moment[]) => among.filter((each) => !isRight(each, name));
  t.diagnostic(
    `${moments.length} moments: A alone is wrong in ${wrongOn('a', moments).length}, ` +
      `B alone in ${wrongOn('b', moments).length}. ${judged.length} judged: the gateway is wrong ` +
      `in ${wrongOn('gateway', judged).length}, with workers in ${wrongOn('workers', judged).length}`,
  );
  assert.ok(judged.length > moments.length / 3, 'the controls themselves are mostly wrong');
  const wrong = judged
    .filter((moment) => !isRight(moment, 'gateway') || !isRight(moment, 'workers'))
    .map(({ atMs, answers }) => `at ${atMs} (+${atMs - fromMs} ms): ${JSON.stringify(answers)}`);
  assert.equal(wrong.length, 0, `${wrong.length} wrong, first:\n${wrong.slice(0, 4).join('\n')}`);
}

/**
 * Runs `disturb`, which states claims as it goes. Each is judged from its start to the end of the
 * disturbance: at "now" while that lasts, then by instant queries in the past and a range query.
 */
async function trial(t: TestContext, stack: Stack, job: string, disturb: (claim) => Promise<void>) {
  const claims: Claim[] = [];
  let endMs: number | undefined;
  const watch = async () => {
    for (; endMs === undefined; await sleep(100)) {
      for (const claim of claims) {
        if (Date.now() >= claim.fromMs) claim.live.push(await askNow(stack, claim.query));
      }
    }
  };
  const disturbed = disturb((query, want, controls, fromMs = Date.now()) =>
    claims.push({ query, want, controls, fromMs, live: [] }),
  ).finally(() => {
    endMs = Date.now();
  });
  await Promise.all([disturbed, watch()]);

  // The gateway takes the last two intervals for the live edge. This also keeps the trials apart.
  await eventually('the trial to be past', () => Date.now() > endMs + 3 * INTERVAL_MS);
  // An answer can change only at a scrape, so these times meet every state, however brief.
  const ups = await askAll(stack.replicas, (server) => samplesOn(server, `up{job="${job}"}`, 0));
  const scrapeTimes = [...ups.a, ...ups.b].map(({ atMs }) => atMs).sort((x, y) => x - y);
  const times = scrapeTimes.flatMap((atMs, i) => [atMs, (atMs + scrapeTimes[i + 1]) / 2]);

  for (const claim of claims) {
    const { query, want, fromMs, live } = claim;
    const title = `${query} is ${want ?? "B's"}`;
    const past = times.filter((atMs) => atMs >= fromMs && atMs <= endMs).map(Math.round);
    await t.test(`${title}, now`, (t) => judge(t, claim, live));
    await t.test(`${title}, in the past`, async (t) =>
      judge(t, claim, await askPast(stack, query, past)),
    );
    // A range query cannot give raw samples.
    if (query.endsWith(']')) continue;
    await t.test(`${title}, in a range query`, async (t) =>
      judge(t, claim, await askRange(stack, claim, endMs)),
    );
  }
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
