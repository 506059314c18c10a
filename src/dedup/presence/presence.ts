// The first question, "does the series exist at this time?". It does wherever any replica has it,
// unless a comparison with other series has overruled it there.
import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { TimeRange } from '../../model/time.ts';
import type { DecodedSeries } from '../decoded.ts';
import { HOLE } from '../intervals.ts';
import type { RangeEnds } from '../range-ends.ts';
import { LOOKBACK_MS } from './lifetime.ts';

/** A stretch in which a series is left out, since the replica `by` has its replacement. */
export interface Overruling extends TimeRange {
  readonly by: number;
}

/** What the comparison with other series has found about one. */
export interface Verdict {
  readonly overrulings: readonly Overruling[];
  /** Whether a peer's beginning or end at this time counts, though the leader's is within a scrape. */
  readonly keepsTime: (timeMs: number) => boolean;
}

export const NO_VERDICT: Verdict = { overrulings: [], keepsTime: () => false };

const always = (): boolean => true;

export interface Presence {
  /** Where the series does not exist, in order of time. Each includes its start but not its end. */
  readonly absences: readonly TimeRange[];
  /** Samples that end an absence. The answer needs them, or the series would return too late. */
  readonly beginnings: readonly number[];
}

/**
 * The series is absent from each stale marker that no other replica
 * contradicts, and where it is overruled. It returns with the next value of any replica. Where the
 * replicas see it begin or end a scrape apart, the leader's time counts.
 */
export function presenceOf(series: DecodedSeries, verdict: Verdict): Presence {
  const { overrulings, keepsTime } = verdict;
  const { samples, copies, markers, ends } = series;
  const { times } = samples;
  const causes: TimeRange[] = [...overrulings];
  const coversStart = (copy: SampleIndexes, i: number): boolean =>
    copy.length > 0 && ends.coversStart(times[copy[0]], intervalOf(series, i, times[copy[0]]));
  // The first value's exact time matters only to a series that takes the place of another.
  if (verdict !== NO_VERDICT && !copies.some(coversStart))
    causes.push({ startMs: -Infinity, endMs: -Infinity });
  const isContradicted = (own: number, timeMs: number): boolean => {
    for (let other = 0; other < copies.length; other++) {
      if (other === own) continue;
      // A copy that is about to begin does not bridge the time in which another series took its place.
      const beginsLater = times[copies[other][0]] > timeMs && keepsTime(timeMs);
      if (beginsLater && !coversStart(copies[other], other)) continue;
      if (goesOn(series, other, timeMs, other < own ? always : keepsTime)) return true;
    }
    return false;
  };
  markers.forEach((ownMarkers, own) => {
    for (const at of ownMarkers)
      if (!isContradicted(own, times[at])) causes.push({ startMs: times[at], endMs: times[at] });
  });
  causes.sort((a, b) => a.startMs - b.startMs);

  const absences: TimeRange[] = [];
  const beginnings: number[] = [];
  for (let i = 0; i < causes.length; ) {
    const { startMs } = causes[i];
    let untilMs = -Infinity;
    let endMs = -Infinity;
    let first: number | undefined;
    do {
      const cause = causes[i++];
      if (cause.endMs < untilMs || (cause.endMs === cause.startMs && cause.endMs < endMs)) continue;
      untilMs = cause.endMs;
      // An overruled series returns exactly where its replacement ends.
      first = beginningFrom(series, untilMs, cause.endMs > cause.startMs ? always : keepsTime);
      endMs = first === undefined ? Infinity : times[first];
    } while (i < causes.length && causes[i].startMs <= endMs);
    absences.push({ startMs, endMs });
    if (first !== undefined) beginnings.push(first);
  }
  return { absences, beginnings };
}

function intervalOf(series: DecodedSeries, copy: number, timeMs: number): number {
  return Math.max(series.intervals.at(timeMs), series.shortestGapsMs[copy]);
}

/** Whether a copy still has the series at the time of another's marker. */
function goesOn(
  series: DecodedSeries,
  other: number,
  timeMs: number,
  ownMarkerCounts: (timeMs: number) => boolean,
): boolean {
  const { samples, ends } = series;
  const { times } = samples;
  const copy = series.copies[other];
  const next = firstFrom(times, copy, timeMs);
  if (next < copy.length && times[copy[next]] === timeMs) return !samples.isStale(copy[next]);
  if (next > 0 && samples.isStale(copy[next - 1])) return false;
  const intervalMs = intervalOf(series, other, timeMs);
  if (next === copy.length) return next > 0 && !ends.isLate(times[copy[next - 1]], intervalMs);
  const nextMs = times[copy[next]];
  if (nextMs - timeMs > HOLE * intervalMs) return false;
  return !samples.isStale(copy[next]) || ownMarkerCounts(nextMs);
}

/** The first value from a time on, or that of an earlier replica which begins within a scrape of it. */
function beginningFrom(
  series: DecodedSeries,
  fromMs: number,
  keepsTime: (timeMs: number) => boolean,
): number | undefined {
  const { samples, copies } = series;
  const { times } = samples;
  const positions = copies.map((copy) => {
    let at = firstFrom(times, copy, fromMs);
    while (at < copy.length && samples.isStale(copy[at])) at++;
    return at;
  });
  const firstsMs = copies.map((copy, i) =>
    positions[i] < copy.length ? times[copy[positions[i]]] : Infinity,
  );
  const earliestMs = Math.min(...firstsMs);
  if (earliestMs === Infinity) return undefined;
  // A replica that has not marked the series stale still shows it, so it is no beginning for that one.
  const isShown = (copy: SampleIndexes, position: number): boolean =>
    position > 0 &&
    !samples.isStale(copy[position - 1]) &&
    earliestMs - times[copy[position - 1]] <= LOOKBACK_MS;
  const first = copies.findIndex(
    (copy, i) =>
      firstsMs[i] === earliestMs ||
      (firstsMs[i] - earliestMs < series.intervals.at(earliestMs) &&
        !keepsTime(earliestMs) &&
        !isShown(copy, firstFrom(times, copy, earliestMs))),
  );
  return copies[first][positions[first]];
}

/** What is left of a copy where the series exists. */
export interface Candidate {
  readonly valueIndexes: SampleIndexes;
  /** It says that the series ended, or the target was down, where a peer knows better. */
  readonly isContradicted: boolean;
}

export function candidatesOf(series: DecodedSeries, { absences }: Presence): Candidate[] {
  return series.copies.map((copy, i) =>
    absences.length === 0
      ? { valueIndexes: series.valuesByCopy[i], isContradicted: series.markers[i].length > 0 }
      : candidateOf(series, copy, absences),
  );
}

function candidateOf(
  series: DecodedSeries,
  copy: SampleIndexes,
  absences: readonly TimeRange[],
): Candidate {
  const { samples, intervals } = series;
  const values = new Int32Array(copy.length);
  let count = 0;
  let isContradicted = false;
  let next = 0;
  for (let i = 0; i < copy.length; i++) {
    const timeMs = samples.times[copy[i]];
    while (next < absences.length && absences[next].endMs <= timeMs) next++;
    const untilAbsentMs = next < absences.length ? absences[next].startMs - timeMs : Infinity;
    if (samples.isStale(copy[i])) isContradicted ||= untilAbsentMs > HOLE * intervals.at(timeMs);
    else if (untilAbsentMs > 0) values[count++] = copy[i];
  }
  return { valueIndexes: values.subarray(0, count), isContradicted };
}

/** A series that ends within the range needs no scrape after that. */
export function endsWhilePresent(ends: RangeEnds, { absences }: Presence): RangeEnds {
  const last = absences.at(-1);
  return last?.endMs === Infinity ? ends.strict(last.startMs) : ends;
}

/** A stale marker that some copy has at exactly this time. */
function markerAt({ samples, copies }: DecodedSeries, timeMs: number): number | undefined {
  return copies
    .map((copy) => samples.indexAt(copy, timeMs))
    .find((at) => at !== undefined && samples.isStale(at));
}

/** The values, with one stale marker wherever an absence ends a stretch of them. */
export function withMarkers(
  series: DecodedSeries,
  values: SampleIndexes,
  { absences }: Presence,
): SampleIndexes {
  if (absences.length === 0) return values;
  const { samples } = series;
  const all = new Int32Array(values.length + absences.length);
  let count = 0;
  let from = 0;
  for (const { startMs } of absences) {
    const to = firstFrom(samples.times, values, startMs);
    if (to === from) continue;
    all.set(values.subarray(from, to), count);
    count += to - from;
    all[count++] = markerAt(series, startMs) ?? samples.pushMarkerAfter(values[to - 1], startMs);
    from = to;
  }
  all.set(values.subarray(from), count);
  return all.subarray(0, count + values.length - from);
}

/** A stretch of one copy's values that was left out of the answer. */
export interface Overruled extends Overruling {
  readonly copy: number;
  readonly samples: number;
}

export function findOverruled(series: DecodedSeries, { overrulings }: Verdict): Overruled[] {
  const { samples, copies } = series;
  const { times } = samples;
  return overrulings.flatMap(({ startMs, endMs, by }) =>
    copies.flatMap((all, copy) => {
      const within = all
        .subarray(firstFrom(times, all, startMs), firstFrom(times, all, endMs))
        .filter((at) => !samples.isStale(at));
      if (within.length === 0) return [];
      const [firstMs, lastMs] = [times[within[0]], times[within[within.length - 1]]];
      return [{ copy, by, startMs: firstMs, endMs: lastMs, samples: within.length }];
    }),
  );
}
