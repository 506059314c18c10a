// Which series are counters, and whether two copies are the same counter at all.
import { ResetHint } from '../../model/histogram.ts';
import type { Query } from '../../model/query.ts';
import { firstFrom, type SampleIndexes, type Samples } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import { HOLE } from '../intervals.ts';

const COUNTER_NAME = /_(total|count|sum|bucket)$/;
const COUNTER_FUNCTIONS = ['rate', 'irate', 'increase', 'resets'];
/** Copies of one counter differ by no more than it rises in this many scrapes. */
const MAX_LAG_SCRAPES = 3;
/** Fewer differences in a row may be a reset that only one replica saw. */
const DIFFERENCES_IN_A_ROW = 3;
/** Between copies that do not overlap, a step this many times the counter's pace is no burst. */
const MAX_BURST = 100;

/** Whether PromQL will extrapolate from the last sample, which makes an old one a wrong answer. */
export function isForRate({ hints }: Query): boolean {
  return hints?.func === 'rate' || hints?.func === 'increase';
}

/** Whether its name, the reader's hint or its own samples say that a series is a counter. */
export function isCalledCounter(name: string, { hints }: Query, series: DecodedSeries): boolean {
  const first = series.copies.find((copy) => copy.length > 0)?.[0] ?? 0;
  const histogram = series.samples.histograms[first];
  if (histogram) return histogram.hint !== ResetHint.GAUGE;
  return COUNTER_FUNCTIONS.includes(hints?.func ?? '') || COUNTER_NAME.test(name);
}

/**
 * Whether two copies count different things, as when each replica scrapes itself as localhost.
 * A switch between such copies would be a huge increase or a false reset.
 */
export function areDifferentCounters(
  series: DecodedSeries,
  a: SampleIndexes,
  b: SampleIndexes,
): boolean {
  return (
    differWhereTheyOverlap(series, a, b) ??
    differWhereTheyOverlap(series, b, a) ??
    (jumps(series, a, b) || jumps(series, b, a))
  );
}

/** Compares each sample of `other` with the two of `own` around it. Nothing if there are none. */
function differWhereTheyOverlap(
  { samples, intervals }: DecodedSeries,
  own: SampleIndexes,
  other: SampleIndexes,
): boolean | undefined {
  const { times, values } = samples;
  let compared = 0;
  let inARow = 0;
  let next = 1;
  for (let i = 0; i < other.length; i++) {
    const timeMs = times[other[i]];
    const value = values[other[i]];
    while (next < own.length && times[own[next]] < timeMs) next++;
    if (next >= own.length) break;
    const before = own[next - 1];
    const after = own[next];
    // The usual case, told quickly.
    if (compared > inARow && value >= values[before] && value <= values[after]) {
      inARow = 0;
      continue;
    }
    if (timeMs < times[before] || intervals.isHole(times[before], times[after])) continue;
    const beyond = Math.max(values[before] - value, value - values[after]);
    const margin = beyond > 0 ? MAX_LAG_SCRAPES * largestRiseNear(samples, own, next) : 0;
    if (margin === Infinity) continue;
    compared++;
    inARow = beyond > margin ? inARow + 1 : 0;
    if (inARow === DIFFERENCES_IN_A_ROW) return true;
  }
  return compared > 0 ? inARow === compared : undefined;
}

/** The largest step within a few scrapes; Infinity near a reset, where any value is possible. */
function largestRiseNear({ values }: Samples, own: SampleIndexes, position: number): number {
  let largest = 0;
  const end = Math.min(own.length, position + MAX_LAG_SCRAPES);
  for (let i = Math.max(1, position - MAX_LAG_SCRAPES + 1); i < end; i++) {
    const rise = values[own[i]] - values[own[i - 1]];
    if (rise < 0) return Infinity;
    largest = Math.max(largest, rise);
  }
  return largest;
}

/** Whether a switch from `from` to `to`, at the first chance, would be out of all proportion. */
function jumps(
  { samples, intervals }: DecodedSeries,
  from: SampleIndexes,
  to: SampleIndexes,
): boolean {
  const { times, values } = samples;
  const next = to[firstFrom(times, to, times[from[0]])];
  if (next === undefined) return false;
  const last = from[firstFrom(times, from, times[next] + 1) - 1];
  const pace = Math.max(fastestPace(samples, from), fastestPace(samples, to));
  const spanMs = times[next] - times[last] + HOLE * intervals.at(times[next]);
  // A small fall may be lag. PromQL takes any fall for a reset, and counts the value after it.
  const step = Math.min(Math.abs(values[next] - values[last]), values[next]);
  return pace > 0 && step > MAX_BURST * pace * spanMs;
}

function fastestPace({ times, values }: Samples, own: SampleIndexes): number {
  let pace = 0;
  for (let i = 1; i < own.length; i++) {
    const rise = values[own[i]] - values[own[i - 1]];
    pace = Math.max(pace, rise / (times[own[i]] - times[own[i - 1]]));
  }
  return pace;
}
