// Judges what real readers get through the gateway while a real pair is in trouble, beside what
// each replica answers alone.
import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from './net.ts';
import type { Prometheus } from './prometheus.ts';

const STEP_MS = 50;
export const REPLICAS = ['a', 'b'] as const;

export type Replica = (typeof REPLICAS)[number];

interface Stack {
  replicas: Record<Replica, Prometheus>;
  /** Servers that read through a gateway, by name. */
  readers: Record<string, Prometheus>;
  /** The longest scrape interval. */
  intervalMs: number;
}

const toMs = (seconds: number) => Math.round(seconds * 1000);

/** The stored samples of a selector's first series, from a time on. */
export async function samplesOn(server: Prometheus, selector: string, fromMs: number) {
  const { result } = (await server.query(`${selector}[10m]`)).data;
  return (result[0]?.values ?? [])
    .map(([seconds, value]) => ({ atMs: toMs(seconds), value }))
    .filter(({ atMs }) => atMs >= fromMs);
}

/** Waits until each server has stored `count` more scrapes of a job with this value of `up`. */
export async function scrapes(servers: Prometheus[], job: string, count: number, up = '1') {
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

export async function instant(server: Prometheus, query: string, atMs: number) {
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

function judge(
  t: TestContext,
  { readers }: Stack,
  { want, controls, fromMs }: Claim,
  moments: Moment[],
) {
  const isRight = ({ answers }: Moment, name: string) =>
    answers[name] === (want ?? answers.b) && !/^(moved|failed)/.test(answers[name]);
  const judged = moments.filter((moment) => controls.every((name) => isRight(moment, name)));
  const wrongOn = (name: string, among: Moment[]) => among.filter((each) => !isRight(each, name));
  const names = Object.keys(readers);
  t.diagnostic(
    `${moments.length} moments: A alone is wrong in ${wrongOn('a', moments).length}, ` +
      `B alone in ${wrongOn('b', moments).length}. ${judged.length} judged: ` +
      names.map((name) => `"${name}" is wrong in ${wrongOn(name, judged).length}`).join(', '),
  );
  assert.ok(judged.length > moments.length / 3, 'the controls themselves are mostly wrong');
  const wrong = judged
    .filter((moment) => names.some((name) => !isRight(moment, name)))
    .map(({ atMs, answers }) => `at ${atMs} (+${atMs - fromMs} ms): ${JSON.stringify(answers)}`);
  assert.equal(wrong.length, 0, `${wrong.length} wrong, first:\n${wrong.slice(0, 4).join('\n')}`);
}

/**
 * Runs `disturb`, which states claims as it goes. Each is judged from its start to the end of the
 * disturbance: at "now" while that lasts, then by instant queries in the past and a range query.
 */
export async function trial(
  t: TestContext,
  stack: Stack,
  job: string,
  disturb: (claim) => Promise<void>,
) {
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
  await eventually('the trial to be past', () => Date.now() > endMs + 3 * stack.intervalMs);
  // An answer can change only at a scrape, so these times meet every state, however brief.
  const ups = await askAll(stack.replicas, (server) => samplesOn(server, `up{job="${job}"}`, 0));
  const scrapeTimes = [...ups.a, ...ups.b].map(({ atMs }) => atMs).sort((x, y) => x - y);
  const times = scrapeTimes.flatMap((atMs, i) => [atMs, (atMs + scrapeTimes[i + 1]) / 2]);

  for (const claim of claims) {
    const { query, want, fromMs, live } = claim;
    const title = `${query} is ${want ?? "B's"}`;
    const past = times.filter((atMs) => atMs >= fromMs && atMs <= endMs).map(Math.round);
    await t.test(`${title}, now`, (t) => judge(t, stack, claim, live));
    await t.test(`${title}, in the past`, async (t) =>
      judge(t, stack, claim, await askPast(stack, query, past)),
    );
    // A range query cannot give raw samples.
    if (query.endsWith(']')) continue;
    await t.test(`${title}, in a range query`, async (t) =>
      judge(t, stack, claim, await askRange(stack, claim, endMs)),
    );
  }
}
