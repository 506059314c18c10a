import { ResetHint } from '../../model/histogram.ts';
import type { Query } from '../../model/query.ts';
import type { DecodedSeries } from '../decoded.ts';

const COUNTER_NAME = /_(total|count|sum|bucket)$/;
const COUNTER_FUNCTIONS = ['rate', 'irate', 'increase', 'resets'];

/** Whether PromQL will extrapolate from the last sample, which makes an old one a wrong answer. */
export function isForRate({ hints }: Query): boolean {
  return hints?.func === 'rate' || hints?.func === 'increase';
}

/** Whether its name, the query's hint or its own samples say that a series is a counter. */
export function isCalledCounter(name: string, { hints }: Query, series: DecodedSeries): boolean {
  const first = series.copies.find((copy) => copy.length > 0)?.[0] ?? 0;
  const histogram = series.samples.histograms[first];
  if (histogram) return histogram.hint !== ResetHint.GAUGE;
  return COUNTER_FUNCTIONS.includes(hints?.func ?? '') || COUNTER_NAME.test(name);
}
