// The answer to the first question, "does the series exist at this time?", and how it is applied.
import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import { HOLE } from '../intervals.ts';
import type { RangeEnds } from '../range-ends.ts';

/** A stretch in which the series does not exist. It includes its start but not its end. */
export interface Absence {
  readonly startMs: number;
  endMs: number;
  /** The copy whose successful scrape lacked the series, if that is how the absence began. */
  readonly decidedBy?: number;
}

export interface Presence {
  /** In order of time. */
  readonly absences: readonly Absence[];
  /** Samples that end an absence. The answer needs them, or the series would return too late. */
  readonly beginnings: readonly number[];
}

/** What is left of a copy where the series exists. */
export interface Candidate {
  readonly valueIndexes: SampleIndexes;
  /** It says that the series ended, or the target was down, where a peer knows better. */
  readonly isContradicted: boolean;
}

export function candidatesOf(series: DecodedSeries, { absences }: Presence): Candidate[] {
  return series.copies.map((copy, i) =>
    absences.length === 0 && series.markers[i].length === 0
      ? { valueIndexes: copy, isContradicted: false }
      : candidateOf(series, copy, absences),
  );
}

function candidateOf(
  series: DecodedSeries,
  copy: SampleIndexes,
  absences: readonly Absence[],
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
export function markerAt({ samples, copies }: DecodedSeries, timeMs: number): number | undefined {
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
export interface Overruled {
  readonly copy: number;
  readonly by: number;
  readonly startMs: number;
  readonly endMs: number;
  readonly samples: number;
}

export function findOverruled(series: DecodedSeries, { absences }: Presence): Overruled[] {
  const { samples, copies } = series;
  const { times } = samples;
  return absences.flatMap(({ startMs, endMs, decidedBy }) =>
    copies.flatMap((all, copy) => {
      const within = all
        .subarray(firstFrom(times, all, startMs), firstFrom(times, all, endMs))
        .filter((at) => !samples.isStale(at));
      if (within.length === 0 || decidedBy === undefined || decidedBy >= copy) return [];
      const [firstMs, lastMs] = [times[within[0]], times[within[within.length - 1]]];
      return [{ copy, by: decidedBy, startMs: firstMs, endMs: lastMs, samples: within.length }];
    }),
  );
}
