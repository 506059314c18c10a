// One version of a series, as Explain needs it: a line to plot, and the times that it covers.
import { EVEN_GAPS, Intervals } from '../../dedup/intervals.ts';
import type { RangeEnds } from '../../dedup/range-ends.ts';
import { append, type Ranges } from '../../model/ranges.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import type { TimeRange } from '../../model/time.ts';

/** A line keeps its least and greatest value in each of this many slices of the range. */
const SLICES = 500;

/** Thinned out for a plot. A null value breaks the line. */
export interface Points {
  readonly timesMs: number[];
  readonly values: (number | null)[];
}

export interface Trace {
  readonly points: Points;
  /** Stale markers do not count. */
  readonly samples: number;
  readonly hasHistograms: boolean;
  readonly intervals: Intervals;
  /** The range that its set was asked for. */
  readonly range: TimeRange;
  /** The times of its values. A 0 of `up` is a failed scrape, and no value. */
  readonly valuesMs: readonly number[];
  /** When it has a value, and when a failed scrape. Each lasts until the next scrape is due. */
  readonly covered: Ranges;
  readonly failed: Ranges;
}

export interface TraceOptions {
  readonly ends: RangeEnds;
  /** The range of the plot. */
  readonly shown: TimeRange;
  readonly isUp: boolean;
  /** Those of the merged series, for a copy that is too short to show its own. */
  readonly intervals?: Intervals;
}

export function traceOf(samples: Samples, options: TraceOptions): Trace {
  const { ends, shown, isUp } = options;
  const { times, values } = samples;
  const indexes = samples.inOrder(0, ends.startMs, ends.endMs);
  const intervals =
    (indexes.length <= EVEN_GAPS && options.intervals) || new Intervals(times, [indexes]);
  const valuesMs: number[] = [];
  const covered: TimeRange[] = [];
  const failed: TimeRange[] = [];
  const lastMs = Math.min(ends.endMs, ends.nowMs);
  indexes.forEach((at, position) => {
    if (samples.isStale(at)) return;
    const timeMs = times[at];
    const hasFailed = isUp && values[at] === 0;
    // The scrape before the range is not in the answer, so it is taken to be like the first one.
    const coversStart = position === 0 && ends.coversStart(timeMs, intervals.at(timeMs));
    const dueMs = intervals.nextDueMs(times, indexes, position, ends);
    const endMs = Math.max(timeMs + 1, Math.min(dueMs, lastMs));
    append(hasFailed ? failed : covered, coversStart ? ends.startMs : timeMs, endMs);
    if (!hasFailed) valuesMs.push(timeMs);
  });
  const plotted = indexes.filter((at) => !samples.isStale(at));
  return {
    points: pointsOf(samples, plotted, intervals, shown),
    samples: plotted.length,
    hasHistograms: samples.histograms.length > 0,
    intervals,
    range: { startMs: ends.startMs, endMs: ends.endMs },
    valuesMs,
    covered,
    failed,
  };
}

function pointsOf(
  { times, values }: Samples,
  indexes: SampleIndexes,
  intervals: Intervals,
  shown: TimeRange,
): Points {
  const points: Points = { timesMs: [], values: [] };
  const sliceMs = Math.max(1, (shown.endMs - shown.startMs) / SLICES);
  let extremes: number[] = [];
  const endSlice = (): void => {
    for (const at of [...new Set(extremes)].sort((a, b) => times[a] - times[b])) {
      points.timesMs.push(times[at]);
      points.values.push(Number.isFinite(values[at]) ? values[at] : null);
    }
    extremes = [];
  };

  let lastMs = Number.NaN;
  let brokenMs = -Infinity;
  for (const at of indexes) {
    if (intervals.isHole(lastMs, times[at])) {
      if (lastMs - brokenMs >= sliceMs) {
        endSlice();
        points.timesMs.push((lastMs + times[at]) / 2);
        points.values.push(null);
        brokenMs = lastMs;
      }
    } else if (Math.floor(times[at] / sliceMs) !== Math.floor(lastMs / sliceMs)) endSlice();
    const [least = at, most = at] = extremes;
    extremes = [values[at] < values[least] ? at : least, values[at] >= values[most] ? at : most];
    lastMs = times[at];
  }
  endSlice();
  return points;
}
