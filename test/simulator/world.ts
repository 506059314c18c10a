// One target and the replicas that scrape it. Each stores what Prometheus would: a scrape's samples,
// its stale markers and `up` under the time that it began, once it has finished.

import { histogramSample } from '../support/notation.ts';
import type { Random } from '../support/random.ts';
import { floatSample, type JsonSample, staleHistogram } from '../support/samples.ts';

export const INTERVAL_MS = 15_000;
export const DURATION_MS = 900_000;
export const EPOCH_MS = 1_700_000_000_000;
export const REQUESTS_PER_SECOND = 10;
export const RECORDED_RATE = 100;
const TIMEOUT_MS = 10_000;
const TARGET = { job: 'app', instance: 'app:80' };
/** The share of the observations up to each bound; the 90th percentile is 2.125. */
const BUCKETS = [
  ['0.5', 0.5],
  ['1', 0.75],
  ['2.5', 0.95],
  ['+Inf', 1],
] as const;

/** From the first time up to the second. Times count from `EPOCH_MS`. */
export type Period = readonly [number, number];

export const isWithin = (periods: readonly Period[], timeMs: number) =>
  periods.some(([fromMs, toMs]) => timeMs >= fromMs && timeMs < toMs);

export const touches = (periods: readonly Period[], fromMs: number, toMs: number) =>
  periods.some(([startMs, endMs]) => startMs <= toMs && endMs >= fromMs);

export interface Replica {
  intervalMs: number;
  phaseMs: number;
  jitterMs: number;
  /** How far its clock is ahead of the target's. */
  skewMs: number;
  /** How long a successful scrape takes. */
  scrapeMs: number;
  /** The server is not running. */
  downtimes: Period[];
  /** Its scrapes time out, or are refused at once. */
  timeouts: Period[];
  refusals: Period[];
  /** Its scrapes succeed, but it does not store these metrics. */
  omissions: { metrics: string[]; period: Period }[];
  /** From then on it gives the gauges another label. */
  relabelMs: number;
  isVersion3: boolean;
  probeSuccess: number;
  /** Set where it scrapes itself: the counter is its own, and starts again when it does. */
  ownCounterStart?: number;
}

export interface World {
  replicas: Replica[];
  /** The target is down for everyone. */
  outages: Period[];
  /** When the target's counters start again. */
  resetsMs: number[];
  /** When the `node` label of `info` changes. */
  movesMs: number[];
  /** How much later than the leader the peers answer a read, with what they have stored by then. */
  raceMs: number;
}

export function calmWorld(random: Random, replicas: number): World {
  return {
    replicas: Array.from({ length: replicas }, () => ({
      intervalMs: INTERVAL_MS,
      phaseMs: random.int(0, INTERVAL_MS - 1),
      jitterMs: 2,
      skewMs: 0,
      scrapeMs: 50,
      downtimes: [],
      timeouts: [],
      refusals: [],
      omissions: [],
      relabelMs: Infinity,
      isVersion3: false,
      probeSuccess: 1,
    })),
    outages: [],
    resetsMs: [],
    movesMs: [],
    raceMs: 0,
  };
}

/** When the replica lacks samples that another may have. */
export const holesOf = ({ downtimes, timeouts, refusals, omissions }: Replica) => [
  ...downtimes,
  ...timeouts,
  ...refusals,
  ...omissions.map(({ period }) => period),
];

const lastBefore = (timesMs: readonly number[], timeMs: number) =>
  Math.max(...timesMs.filter((eachMs) => eachMs <= timeMs));

const restartBefore = ({ downtimes }: Replica, timeMs: number) =>
  lastBefore(
    downtimes.map(([, toMs]) => toMs),
    timeMs,
  );

export const nodeAt = (world: World, timeMs: number) =>
  world.movesMs.filter((movedMs) => movedMs <= timeMs).length;

function requestsAt(world: World, replica: Replica, timeMs: number) {
  const { ownCounterStart } = replica;
  const resetMs = ownCounterStart
    ? restartBefore(replica, timeMs)
    : lastBefore(world.resetsMs, timeMs);
  const [start, sinceMs] = resetMs > -Infinity ? [0, resetMs] : [ownCounterStart ?? 1e6, 0];
  return Math.round(start + (REQUESTS_PER_SECOND * (timeMs - sinceMs)) / 1000);
}

/** What a successful scrape finds: a name, more labels and a value for each series. */
function exposition(world: World, replica: Replica, timeMs: number) {
  const requests = requestsAt(world, replica, timeMs);
  const relabelled = timeMs >= replica.relabelMs ? { env: 'prod' } : {};
  const node = nodeAt(world, timeMs);
  return [
    ['info', { node: `n${node}` }, 1],
    ['node_number', { node: `n${node}` }, node],
    ['load', { cpu: '0', ...relabelled }, 1],
    ['load', { cpu: '1', ...relabelled }, 1],
    ['probe_success', {}, replica.probeSuccess],
    ['requests_total', {}, requests],
    ['native', {}, requests],
    ...BUCKETS.map(([le, share]) => [
      'latency_bucket',
      { le: le === '1' && replica.isVersion3 ? '1.0' : le },
      requests * share,
    ]),
  ] as [string, object, number][];
}

export interface StoredSeries {
  labels: Record<string, string>;
  samples: JsonSample[];
  /** When each sample could first be read. */
  storedMs: number[];
}

export function simulate(random: Random, world: World, replica: Replica): StoredSeries[] {
  const all = new Map<string, StoredSeries>();
  let exposed = new Set<StoredSeries>();
  for (let slotMs = replica.phaseMs; slotMs < DURATION_MS; slotMs += replica.intervalMs) {
    const timeMs = slotMs + random.int(0, replica.jitterMs);
    if (isWithin(replica.downtimes, timeMs)) {
      // A server that has restarted does not know what it scraped before, and so marks nothing.
      exposed = new Set();
      continue;
    }
    const timesOut = isWithin(replica.timeouts, timeMs);
    const isUp = !timesOut && !isWithin([...replica.refusals, ...world.outages], timeMs);
    const stampMs = EPOCH_MS + timeMs + replica.skewMs;
    const store = (series: StoredSeries, sample: JsonSample) => {
      series.samples.push(sample);
      series.storedMs.push(timeMs + (timesOut ? TIMEOUT_MS : isUp ? replica.scrapeMs : 1));
    };
    const append = ([name, more, value]) => {
      const labels = { __name__: name, ...TARGET, ...more };
      const key = JSON.stringify(labels);
      const series = all.get(key) ?? { labels, samples: [], storedMs: [] };
      all.set(key, series);
      store(series, (name === 'native' ? histogramSample : floatSample)(stampMs, value));
      return series;
    };

    const isKept = ([name]) =>
      !replica.omissions.some(
        ({ metrics, period }) => metrics.includes(name) && isWithin([period], timeMs),
      );
    const scraped = isUp ? exposition(world, replica, timeMs) : [];
    const found = new Set(scraped.filter(isKept).map(append));
    for (const series of [...exposed].filter((each) => !found.has(each))) {
      const marker = { t: String(stampMs), h: staleHistogram(false) };
      store(series, series.samples[0].h ? marker : floatSample(stampMs, 'stale'));
    }
    exposed = found;
    append(['up', {}, Number(isUp)]);
    // After a restart, a recorded rate has only a part of its window.
    const share = Math.min(1, (timeMs - restartBefore(replica, timeMs)) / 120_000);
    append(['job:requests:rate2m', {}, Math.max(5, RECORDED_RATE * share)]);
  }
  return [...all.values()];
}

/** The series as a read at this time finds them. */
export function storedBy(all: readonly StoredSeries[], timeMs: number) {
  return all.map(({ labels, samples, storedMs }) => ({
    labels,
    samples: samples.filter((_, i) => storedMs[i] <= timeMs),
  }));
}
