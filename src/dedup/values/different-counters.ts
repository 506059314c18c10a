// Copies of one series can count different things, as when each replica scrapes itself as localhost.
// A switch between them would be a huge increase or a false reset, so each switch is checked.
import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import { type Stretch, stretchesOf, valuesIn } from './stretches.ts';

/** Copies of one counter differ by no more than it rises in this many scrapes. */
const MAX_LAG_SCRAPES = 3;
/** Where no copy spans a switch, a step this many times the counter's pace is no burst. */
const MAX_BURST = 10;

/**
 * Leaves out each fill that does not continue the first copy, where a fill is all that lies between
 * two of that copy's stretches. Gives `chosen` itself if every switch is sound.
 */
export function withoutOtherCounters(
  series: DecodedSeries,
  copies: readonly SampleIndexes[],
  chosen: SampleIndexes,
): SampleIndexes {
  const stretches = stretchesOf(chosen, series.samples.times, copies);
  const jumps = stretches.map((next, i) => i > 0 && isJump(series, copies, stretches[i - 1], next));
  if (!jumps.includes(true) || copies.some((copy) => fallsLikeAGauge(series, copy))) return chosen;
  const kept: Stretch[] = [];
  let fillStart = 0;
  for (let i = 0; i <= stretches.length; i++) {
    if (i < stretches.length && stretches[i].copy !== 0) continue;
    if (!jumps.slice(fillStart, i + 1).includes(true)) kept.push(...stretches.slice(fillStart, i));
    if (i < stretches.length) kept.push(stretches[i]);
    fillStart = i + 1;
  }
  return valuesIn(kept, copies);
}

/** Whether the step from one stretch to the next is more than the copies' own samples account for. */
function isJump(
  series: DecodedSeries,
  copies: readonly SampleIndexes[],
  before: Stretch,
  after: Stretch,
): boolean {
  if (before.copy === after.copy) return false;
  const { times, values } = series.samples;
  const [from, to] = [copies[before.copy], copies[after.copy]];
  const [last, next] = [from[before.to - 1], to[after.from]];
  if (series.samples.restartsAfter(last, next)) return false;
  const scrapes = (times[next] - times[last]) / series.intervals.at(times[next]);
  const step = values[next] - values[last];
  // One rise, which is no more than the largest, is enough to account for most steps.
  const oneRise = Math.max(riseAt(series, from, before.to - 1), riseAt(series, to, after.from));
  if (step >= 0 && step <= (scrapes + MAX_LAG_SCRAPES) * oneRise) return false;
  const rise = Math.max(
    largestRiseNear(series, from, before.to),
    largestRiseNear(series, to, after.from),
  );
  if (rise === Infinity) return false;
  // A copy that spans the switch would have shown a real reset.
  const isSpanned = [from, to].some((copy) => spans(series, copy, times[last], times[next]));
  if (isSpanned && scrapes <= MAX_LAG_SCRAPES)
    return step < 0 || step > (scrapes + MAX_LAG_SCRAPES) * rise;
  // PromQL takes a fall for a reset, and counts the value after it. A small fall may be lag.
  const increase = step < 0 ? Math.min(-step, values[next]) : step;
  return rise > 0 && increase > MAX_BURST * (scrapes + 1) * rise;
}

/** Whether a copy has every scrape from one time to another. */
function spans(series: DecodedSeries, copy: SampleIndexes, fromMs: number, toMs: number): boolean {
  const { times } = series.samples;
  const last = firstFrom(times, copy, toMs);
  for (let i = firstFrom(times, copy, fromMs + 1); i <= last; i++)
    if (!isAdjacent(series, copy, i)) return false;
  return true;
}

/** Whether the sample at this position is the very next scrape after the one before it. */
function isAdjacent(series: DecodedSeries, copy: SampleIndexes, position: number): boolean {
  const { times } = series.samples;
  if (position <= 0 || position >= copy.length) return false;
  return !series.intervals.isHole(times[copy[position - 1]], times[copy[position]]);
}

/** The step to the sample at this position from the scrape before it; 0 if the copy lacks either. */
function riseAt(series: DecodedSeries, copy: SampleIndexes, position: number): number {
  const { values } = series.samples;
  return isAdjacent(series, copy, position)
    ? values[copy[position]] - values[copy[position - 1]]
    : 0;
}

/** The largest step from scrape to scrape; Infinity near a reset, where any value is possible. */
function largestRiseNear(series: DecodedSeries, copy: SampleIndexes, position: number): number {
  let largest = 0;
  for (let i = position - MAX_LAG_SCRAPES; i <= position + MAX_LAG_SCRAPES; i++) {
    const rise = riseAt(series, copy, i);
    if (rise < 0) return Infinity;
    largest = Math.max(largest, rise);
  }
  return largest;
}

/** Some gauges are named like counters. A counter that falls between two scrapes starts from 0. */
function fallsLikeAGauge(series: DecodedSeries, copy: SampleIndexes): boolean {
  const { values } = series.samples;
  return copy.some(
    (at, i) =>
      values[at] < values[copy[i - 1]] &&
      values[at] > values[copy[i - 1]] / 2 &&
      isAdjacent(series, copy, i),
  );
}
