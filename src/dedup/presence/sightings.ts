import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import { Intervals } from '../intervals.ts';
import type { Scrapes } from './scrapes.ts';

/** What one successful scrape found, which holds from its time until the next scrape is due. */
export interface Sighting {
  readonly timeMs: number;
  readonly untilMs: number;
  readonly isPresent: boolean;
  /** The value that the scrape stored. */
  readonly sample?: number;
}

/** One replica's sightings of a series within the range, in order of time. */
export function sightingsOf(series: DecodedSeries, scrapes: Scrapes, replica: number): Sighting[] {
  const { samples, ends } = series;
  const { times, values } = scrapes.samples;
  const copy = series.copies[replica];
  const all = scrapes.replicas[replica];
  const intervals = new Intervals(times, [all, ...scrapes.replicas.filter((each) => each !== all)]);
  const own = withoutUnsureScrapes(series, copy, scrapes, all, intervals);

  const sightings: Sighting[] = [];
  const first = firstFrom(times, own, ends.startMs);
  for (let i = first; i < own.length && times[own[i]] <= ends.endMs; i++) {
    if (values[own[i]] === 0) continue;
    const timeMs = times[own[i]];
    const at = samples.indexAt(copy, timeMs);
    if (i === first) {
      const fromMs = lookBackMs(scrapes, own, i, intervals);
      // A marker shows, as a value does, that the scrape before had the series.
      if (fromMs < timeMs)
        sightings.push({ timeMs: fromMs, untilMs: timeMs, isPresent: at !== undefined });
    }
    const dueMs = intervals.nextDueMs(times, own, i, ends);
    if (at === undefined || samples.isStale(at))
      sightings.push({ timeMs, untilMs: dueMs, isPresent: false });
    else {
      // A target that is removed gets stale markers without another scrape.
      const nextMs = samples.times[copy[firstFrom(samples.times, copy, timeMs + 1)]];
      const untilMs = nextMs < dueMs ? nextMs : dueMs;
      sightings.push({ timeMs, untilMs, isPresent: true, sample: at });
    }
  }
  return sightings;
}

/**
 * `up` is read after the series, so it can show a successful scrape that was still running when the
 * copy was read. Such a scrape would fake an absence, and the one before speaks in its place. It
 * does count where the last successful scrape had already lacked a series that a peer had.
 */
function withoutUnsureScrapes(
  { samples, copies, ends }: DecodedSeries,
  copy: SampleIndexes,
  { samples: { times, values } }: Scrapes,
  own: SampleIndexes,
  intervals: Intervals,
): SampleIndexes {
  const storedMs = Math.max(
    ends.nowMs - intervals.at(ends.nowMs),
    copy.length > 0 ? samples.times[copy[copy.length - 1]] : -Infinity,
  );
  const lastMs = times[own.findLast((at) => times[at] <= storedMs && values[at] !== 0) ?? -1];
  const wasOverruling =
    copy.every((at) => samples.times[at] < lastMs || samples.isStale(at)) &&
    copies.some((peer) => peer !== copy && samples.times[peer[0]] <= lastMs);
  return wasOverruling ? own : own.filter((at) => values[at] === 0 || times[at] <= storedMs);
}

/**
 * From when the first scrape in the range speaks. What the scrape before it found is not in the
 * copy, so it speaks for that one too, if that was successful. It likewise speaks for the interval
 * before it where the target is new to all replicas, and a peer merely came first.
 */
function lookBackMs(
  scrapes: Scrapes,
  own: SampleIndexes,
  position: number,
  intervals: Intervals,
): number {
  const { times, values } = scrapes.samples;
  const timeMs = times[own[position]];
  if (position > 0) {
    const before = own[position - 1];
    return values[before] === 0 || intervals.isHole(times[before], timeMs) ? timeMs : times[before];
  }
  const fromMs = timeMs - intervals.at(timeMs);
  return scrapes.replicas.some((each) => times[each[0]] <= fromMs) ? timeMs : fromMs;
}
