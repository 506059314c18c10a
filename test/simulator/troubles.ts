// What can go wrong. Each trouble changes a calm world, from a time on; replica A leads.
import type { Random } from '../support/random.ts';
import { INTERVAL_MS, type Period, type World } from './world.ts';

export type Trouble = (world: World, atMs: number, random: Random) => void;

const [A, B] = [0, 1];

const period = (atMs: number, random: Random, leastS = 20, mostS = 100): Period => [
  atMs,
  atMs + random.int(leastS * 1000, mostS * 1000),
];

const restarts =
  (replica: number): Trouble =>
  ({ replicas }, atMs, random) =>
    replicas[replica].downtimes.push(period(atMs, random));

const timesOut =
  (replica: number): Trouble =>
  ({ replicas }, atMs, random) =>
    replicas[replica].timeouts.push(period(atMs, random, 30, 200));

const failsOnce =
  (replica: number): Trouble =>
  ({ replicas }, atMs) =>
    replicas[replica].refusals.push([atMs, atMs + INTERVAL_MS]);

const failsEveryOtherScrape =
  (replica: number): Trouble =>
  ({ replicas }, atMs) => {
    for (let fromMs = atMs; fromMs < atMs + 180_000; fromMs += 2 * INTERVAL_MS)
      replicas[replica].timeouts.push([fromMs, fromMs + INTERVAL_MS]);
  };

const isRelabelledFirst =
  (first: number): Trouble =>
  ({ replicas }, atMs) => {
    for (const [i, replica] of replicas.entries())
      replica.relabelMs = atMs + (i === first ? 0 : 60_000);
  };

const inTurn =
  (kind: 'downtimes' | 'timeouts'): Trouble =>
  ({ replicas }, atMs, random) => {
    for (const [i, replica] of replicas.entries())
      replica[kind].push(period(atMs + i * 100_000, random, 30, 60));
  };

/** These combine: one of each list can happen in the same world, in any order or at once. */
const OF_THE_TARGET: Record<string, Trouble> = {
  'a label changes': ({ movesMs }, atMs) => movesMs.push(atMs),
  'a label changes every 40 s': ({ movesMs }, atMs) =>
    movesMs.push(...[0, 1, 2, 3, 4].map((i) => atMs + i * 40_000)),
  'a relabelling reaches A first': isRelabelledFirst(A),
  'a relabelling reaches B first': isRelabelledFirst(B),
  'nobody reaches the target': ({ outages }, atMs, random) =>
    outages.push(period(atMs, random, 45, 120)),
  'the target restarts': ({ resetsMs }, atMs) => resetsMs.push(atMs),
};

const OF_A_REPLICA: Record<string, Trouble> = {
  'A restarts': restarts(A),
  'B restarts': restarts(B),
  'A times out': timesOut(A),
  'B times out': timesOut(B),
  'A fails once': failsOnce(A),
  'B fails once': failsOnce(B),
  'A times out on every other scrape': failsEveryOtherScrape(A),
  'B times out on every other scrape': failsEveryOtherScrape(B),
  'A never reaches the target': ({ replicas }) => replicas[A].timeouts.push([0, Infinity]),
  'A has lost its disk': ({ replicas }, atMs) => replicas[A].downtimes.push([0, atMs]),
  'each restarts in turn': inTurn('downtimes'),
  'each times out in turn': inTurn('timeouts'),
};

const OF_TIMING: Record<string, Trouble> = {
  'scrapes jitter': ({ replicas }) => {
    for (const replica of replicas) replica.jitterMs = 400;
  },
  'the replicas scrape in step': ({ replicas }) => {
    for (const replica of replicas) Object.assign(replica, { phaseMs: 0, jitterMs: 0 });
  },
  "B's clock is behind": ({ replicas }, _, random) => {
    replicas[B].skewMs = -random.int(500, 3000);
  },
  "A's scrapes take 10 s": ({ replicas }) => {
    replicas[A].scrapeMs = 10_000;
  },
  "B's scrapes take 10 s": ({ replicas }) => {
    replicas[B].scrapeMs = 10_000;
  },
  'scrapes are stored during a read': (world) => {
    world.raceMs = 4000;
  },
};

/** The replicas see different things for good. */
const OF_THE_SET_UP: Record<string, Trouble> = {
  'only B is version 3': ({ replicas }) => {
    replicas[B].isVersion3 = true;
  },
  'only A is version 3': ({ replicas }) => {
    replicas[A].isVersion3 = true;
  },
  "A's probe is slow and fails": ({ replicas }) => {
    Object.assign(replicas[A], { scrapeMs: 9500, probeSuccess: 0 });
  },
  'each scrapes itself, and restarts': (world, atMs, random) => {
    for (const [i, replica] of world.replicas.entries()) replica.ownCounterStart = 1e4 * 5000 ** i;
    inTurn('downtimes')(world, atMs, random);
  },
};

const SCRAPED = ['info', 'node_number', 'load', 'requests_total', 'native', 'latency_bucket'];

/** `up` is 1 on A, which lacks metrics that B has. These combine with the target's troubles. */
const OF_WHAT_IS_STORED: Record<string, Trouble> = {
  'A drops metrics that B keeps': ({ replicas }, atMs) =>
    replicas[A].omissions.push({ metrics: SCRAPED, period: [atMs, Infinity] }),
  'B gets new metrics first': ({ replicas }, atMs, random) =>
    replicas[A].omissions.push({ metrics: SCRAPED, period: [0, period(atMs, random)[1]] }),
  'A was rebuilt without native histograms': ({ replicas }, atMs, random) =>
    replicas[A].omissions.push({ metrics: ['native'], period: [0, period(atMs, random)[1]] }),
};

const OF_THE_INTERVAL: Record<string, Trouble> = {
  'A scrapes every 60 s': ({ replicas }) => {
    replicas[A].intervalMs = 60_000;
  },
  'B scrapes every 60 s': ({ replicas }) => {
    replicas[B].intervalMs = 60_000;
  },
};

export const TROUBLES = {
  ...OF_THE_TARGET,
  ...OF_A_REPLICA,
  ...OF_TIMING,
  ...OF_THE_SET_UP,
  ...OF_WHAT_IS_STORED,
  ...OF_THE_INTERVAL,
};

/** The troubles of each world in one round: every trouble alone, and combinations of three. */
export function scenariosOf(random: Random): string[][] {
  const alone = (...lists: object[]) => lists.flatMap(Object.keys).map((name) => [name]);
  const combined = (length: number, ...lists: object[]) =>
    Array.from({ length }, () => lists.map((list) => random.pick(Object.keys(list))));
  // A world's seed is its place in this list, so new ones go at the end.
  return [
    ...alone(OF_THE_TARGET, OF_A_REPLICA, OF_TIMING, OF_THE_SET_UP),
    ...combined(40, OF_THE_TARGET, OF_A_REPLICA, OF_TIMING),
    ...alone(OF_WHAT_IS_STORED, OF_THE_INTERVAL),
    ...combined(4, OF_THE_TARGET, OF_WHAT_IS_STORED, OF_TIMING),
  ];
}
