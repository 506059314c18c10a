import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import { searchFirst } from '../../model/search.ts';
import type { DecodedSeries } from '../decoded.ts';
import { Intervals } from '../intervals.ts';
import type { Scrapes } from './scrapes.ts';

/**
 * Successive successful scrapes of one replica that all found the series, or all lacked it. That
 * holds from the first of them until the scrape after the last is due.
 */
export interface ScrapeResult {
  readonly isPresent: boolean;
  readonly startMs: number;
  readonly endMs: number;
  readonly scrapesMs: Float64Array;
}

/** The result's scrapes from one time up to, but not including, another. */
export function scrapesWithin(result: ScrapeResult, fromMs: number, toMs: number): Float64Array {
  const { scrapesMs } = result;
  const positionOf = (timeMs: number): number =>
    searchFirst(scrapesMs.length, (position) => scrapesMs[position] >= timeMs);
  return scrapesMs.subarray(positionOf(fromMs), positionOf(toMs));
}

/** What one replica's scrapes within the range found, in order of time. */
export function scrapeResultsOf(
  series: DecodedSeries,
  scrapes: Scrapes,
  replica: number,
): ScrapeResult[] {
  const { samples, ends } = series;
  const { times, values } = scrapes.samples;
  const copy = series.copies[replica];
  const all = scrapes.replicas[replica];
  const intervals = new Intervals(times, [all, ...scrapes.replicas.filter((each) => each !== all)]);
  const own = withoutUnsureScrapes(series, copy, scrapes, all, intervals);
  const ownMs = new Float64Array(own.length);
  const first = firstFrom(times, own, ends.startMs);
  const results: ScrapeResult[] = [];

  const fromMs = lookBackMs(scrapes, own, first, intervals);
  const firstMs = times[own[first]];
  if (fromMs < firstMs && firstMs <= ends.endMs && values[own[first]] !== 0) {
    // A marker shows, as a value does, that the scrape before had the series.
    const isPresent = samples.indexAt(copy, firstMs) !== undefined;
    results.push({
      isPresent,
      startMs: fromMs,
      endMs: firstMs,
      scrapesMs: Float64Array.of(fromMs),
    });
  }

  let open: { isPresent: boolean; from: number; to: number; endMs: number } | undefined;
  const close = (): void => {
    if (!open) return;
    const { isPresent, from, to, endMs } = open;
    results.push({ isPresent, startMs: ownMs[from], endMs, scrapesMs: ownMs.subarray(from, to) });
  };
  let next = 0;
  for (let i = first; i < own.length && times[own[i]] <= ends.endMs; i++) {
    const timeMs = times[own[i]];
    ownMs[i] = timeMs;
    while (next < copy.length && samples.times[copy[next]] <= timeMs) next++;
    const isPresent =
      next > 0 && samples.times[copy[next - 1]] === timeMs && !samples.isStale(copy[next - 1]);
    // A failed scrape says nothing of most series, but does store `up` and `scrape_duration_seconds`.
    if (values[own[i]] === 0 && !isPresent) continue;
    let endMs = intervals.nextDueMs(times, own, i, ends);
    // A target that is removed gets stale markers without another scrape.
    if (isPresent && next < copy.length) endMs = Math.min(endMs, samples.times[copy[next]]);
    if (open?.isPresent === isPresent && open.endMs === timeMs) {
      open.to = i + 1;
      open.endMs = endMs;
    } else {
      close();
      open = { isPresent, from: i, to: i + 1, endMs };
    }
  }
  close();
  return results;
}

/**
 * Drops the successful scrapes that may still have been running when the copy was read. `up` is
 * read later, so they would look like scrapes without the series. They are kept if this replica
 * already lacked a series that a peer had, or if its previous scrape succeeded just before the range.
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
  const sure = firstFrom(times, own, storedMs + 1);
  if (sure === own.length) return own;
  const lastMs = times[own.findLast((at) => times[at] <= storedMs && values[at] !== 0) ?? -1];
  const wasOverruling =
    copy.every((at) => samples.times[at] < lastMs || samples.isStale(at)) &&
    copies.some((peer) => peer !== copy && samples.times[peer[0]] <= lastMs);
  const isFirstInRange =
    lastMs === times[own[sure - 1]] &&
    lastMs < ends.startMs &&
    !intervals.isHole(lastMs, times[own[sure]]);
  if (wasOverruling || isFirstInRange) return own;
  return own.filter((at, position) => position < sure || values[at] === 0);
}

/**
 * The time from which the result of the first scrape in the range is taken to hold. The copy does
 * not show what earlier scrapes found. So it is the previous scrape's time, if that one succeeded;
 * an interval earlier, if the target is new to all replicas; and otherwise the scrape's own time.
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
