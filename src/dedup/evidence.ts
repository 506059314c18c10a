// What deduplication may ask of its caller: the `up` series of one scrape target.
import { type Labels, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Series } from '../model/series.ts';

export const UP = 'up';
/** How far beyond a range `up` is needed: two scrapes, at the longest interval that PromQL suits. */
export const UP_MARGIN_MS = 600_000;

export interface ScrapeTarget {
  readonly job: string;
  readonly instance: string;
}

/** For each copy, in the same order, its replica's `up` series with the target's job and instance. */
export type UpSeries = readonly (readonly Series[])[];

/** `unread` asks for the series to be tried again once `up` has been read. */
export type Evidence = (target: ScrapeTarget) => UpSeries | 'unread' | 'unavailable';

/** Nothing for a series that no scrape wrote, such as the output of a rule. */
export function scrapeTargetOf(labels: Labels): ScrapeTarget | undefined {
  const name = labelValue(labels, METRIC_NAME);
  if (name.startsWith('ALERTS') || name.includes(':')) return undefined;
  const job = labelValue(labels, 'job');
  const instance = labelValue(labels, 'instance');
  return job && instance ? { job, instance } : undefined;
}
