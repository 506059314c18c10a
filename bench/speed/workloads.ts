import type { ResponseType } from '../../src/model/query.ts';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

/** What a fleet of real servers is loaded with. */
export interface Dataset {
  /** In each pair. */
  readonly series: number;
  readonly rangeMs: number;
  readonly pairs?: number;
  /** Each replica lacks a stretch of every series. */
  readonly gappy?: boolean;
  readonly histograms?: boolean;
}

export interface Workload {
  readonly name: string;
  readonly data: Dataset;
  readonly type?: ResponseType;
  /** More of promweave's config. */
  readonly config?: object;
  /** Reads in one measurement, where one is too short to time. */
  readonly repeat?: number;
  /** The most CPU, as a multiple of the relay's; or the most CPU and memory, of Prometheus's. */
  readonly target?: { readonly relay: number } | { readonly prometheus: number };
  /** The workload of which this is ten times the size. */
  readonly tenfoldOf?: string;
}

const deep = { series: 2000, rangeMs: 6 * HOUR_MS };

const BASE: readonly Workload[] = [
  { name: 'deep', data: deep, target: { relay: 2.5 } },
  { name: 'deep-samples', data: deep, type: 'samples', target: { prometheus: 0.5 } },
  { name: 'deep-220', data: deep, config: { chunks: { samples_per_chunk: 220 } } },
  { name: 'wide', data: { series: 20_000, rangeMs: 5 * MINUTE_MS }, target: { relay: 1.5 } },
  {
    name: 'gappy',
    data: { series: 300, rangeMs: 2 * HOUR_MS, gappy: true },
    repeat: 5,
    target: { relay: 6 },
  },
  { name: 'small', data: { series: 10, rangeMs: HOUR_MS }, repeat: 50, target: { relay: 1.5 } },
  { name: '20-backends', data: { series: 500, rangeMs: 2 * HOUR_MS, pairs: 10 } },
  { name: 'histograms', data: { series: 500, rangeMs: 2 * HOUR_MS, histograms: true } },
];

const TENFOLD = BASE.filter(({ target }) => target && 'relay' in target).map(
  ({ name, data, repeat }) => ({
    name: `${name}-x10`,
    data: { ...data, series: 10 * data.series },
    repeat: repeat && Math.ceil(repeat / 5),
    tenfoldOf: name,
  }),
);

export const WORKLOADS: readonly Workload[] = [...BASE, ...TENFOLD];
