import type { ResponseType } from '../../src/model/query.ts';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

/** What a fleet of real servers is loaded with. */
export interface Dataset {
  /** In each pair. */
  readonly series: number;
  readonly rangeMs: number;
  readonly pairs?: number;
  readonly histograms?: boolean;
  /**
   * - `holes`: counters at 5, 15 and 60 s. One replica or the other misses 1 to 8 of every 20 scrapes.
   * - `restart`: the leader was away once, for two minutes.
   * - `churn`: 2% of the series begin or end, a scrape apart on the two replicas.
   * - `ordinary`: each replica was away once, for two minutes, and one target in thirty has holes.
   */
  readonly trouble?: 'holes' | 'restart' | 'churn' | 'ordinary';
  /** Makes every series a counter of one metric, and shares the targets out among this many jobs. */
  readonly jobs?: number;
  /** Each sample is written this much later than the time that its value is computed from. */
  readonly shiftMs?: number;
  /** Each hole begins with a stale marker, as after a failed scrape. */
  readonly markers?: boolean;
}

export interface Workload {
  readonly name: string;
  readonly data: Dataset;
  readonly type?: ResponseType;
  /** Reads in one measurement, where one is too short to time. */
  readonly repeat?: number;
  /** How many of those run at once. */
  readonly clients?: number;
  /** The most CPU, as a multiple of the relay's, of Prometheus's, or of ours on another workload. */
  readonly target?: { readonly most: number; readonly of: string; readonly withBackends?: boolean };
}

const deep = { series: 2000, rangeMs: 6 * HOUR_MS };
const alert = { series: 500, rangeMs: 5 * MINUTE_MS };
const holes = { series: 300, rangeMs: 2 * HOUR_MS, trouble: 'holes' } as const;
const warm = (repeat: number, most: number) => ({
  repeat,
  clients: 4,
  target: { most, of: 'prometheus' },
});

export const WORKLOADS: readonly Workload[] = [
  { name: 'rule', data: { series: 20, rangeMs: 5 * MINUTE_MS }, ...warm(1000, 0.5) },
  { name: 'alert', data: alert, ...warm(100, 0.15) },
  { name: 'alert-samples', data: alert, type: 'samples', ...warm(100, 0.2) },
  { name: 'panel', data: { series: 50, rangeMs: 3 * HOUR_MS }, type: 'samples', ...warm(100, 0.2) },
  { name: 'deep', data: deep, repeat: 3, target: { most: 2, of: 'relay' } },
  { name: 'deep-samples', data: deep, type: 'samples' },
  {
    name: 'restart',
    data: { ...deep, trouble: 'restart' },
    repeat: 3,
    target: { most: 1.2, of: 'deep' },
  },
  {
    name: 'churn',
    data: { ...deep, trouble: 'churn' },
    repeat: 3,
    target: { most: 1.3, of: 'deep', withBackends: true },
  },
  { name: 'holes', data: holes, repeat: 10, target: { most: 6, of: 'relay' } },
  {
    name: 'stale-holes',
    data: { ...holes, markers: true },
    repeat: 10,
    target: { most: 0.7, of: 'prometheus' },
  },
  { name: 'wide', data: { series: 20_000, rangeMs: 5 * MINUTE_MS } },
  { name: '20-backends', data: { series: 500, rangeMs: 2 * HOUR_MS, pairs: 10 } },
  { name: 'histograms', data: { series: 500, rangeMs: 2 * HOUR_MS, histograms: true } },
  { name: 'deep-x10', data: { ...deep, series: 20_000 }, target: { most: 10, of: 'deep' } },
  { name: 'holes-x10', data: { ...holes, series: 3000 }, target: { most: 10, of: 'holes' } },
];
