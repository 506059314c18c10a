import type { Decision } from '../dedup/decision.ts';
import { Intervals } from '../dedup/intervals.ts';
import { FormatError } from '../model/errors.ts';
import { formatSeries } from '../model/format.ts';
import { decodeLabels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { Chunks, Series } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';
import { fleet } from './compose.ts';
import type { ReplicaCopy } from './merge/copies.ts';
import { checkAnswered } from './partial.ts';
import type { Plan } from './plan/plan.ts';
import type { RequestContext } from './request.ts';

const MAX_EXPLAINED_SERIES = 10;
const MAX_EXPLAINED_SAMPLES = 1_000_000;
/** A line keeps its least and greatest value in each of this many slices of the range. */
const SLICES = 500;
const MAX_FILLS = 200;

/** One version of a series, thinned out for a plot. A null value breaks the line. */
export interface Line {
  readonly name: string;
  readonly samples: number;
  readonly holes: number;
  readonly timesMs: number[];
  readonly values: (number | null)[];
}

export interface ExplainedSeries {
  readonly name: string;
  readonly merged: Line;
  /** In the order of leadership. */
  readonly replicas: readonly Line[];
  /** The stretches that came from a peer. */
  readonly fills: readonly TimeRange[];
  /** It names replicas by their place in `replicas`. */
  readonly decision: Decision;
  /** Whether its values are the counts of native histograms. */
  readonly histograms: boolean;
}

/** Filled in as the read goes, so that it has what there was to see even if the read fails. */
export class Explanation {
  plan: Plan | undefined;
  readonly series: ExplainedSeries[] = [];
  truncated = false;
}

/** Runs a query through the normal read path, and keeps each replica's copy of the first series. */
export async function explain(
  request: RequestContext,
  query: Query,
  into: Explanation,
): Promise<void> {
  const onMerged = (series: Series, copies: readonly ReplicaCopy[], decision: Decision): void => {
    if (series.chunks.length === 0 && !decision.overruled.length) return;
    const isFull = into.series.length > 0 && request.report.stats.samples > MAX_EXPLAINED_SAMPLES;
    if (isFull || into.series.length === MAX_EXPLAINED_SERIES) into.truncated = true;
    else into.series.push(explainSeries(request, query.range, series, copies, decision));
  };
  const onPlan = (plan: Plan): void => {
    into.plan = plan;
  };
  for await (const _ of fleet.select(query, request, { onPlan, onMerged }))
    if (into.truncated) break;
  checkAnswered(request);
}

function explainSeries(
  request: RequestContext,
  range: TimeRange,
  series: Series,
  copies: readonly ReplicaCopy[],
  decision: Decision,
): ExplainedSeries {
  const merged = trace(request, 'merged', series.chunks, range, range);
  const replicas = copies.map(({ replica, variant, chunks, set: { range: own } }) => {
    const name = `${replica.plan.backend.name} ${variant}`.trim();
    try {
      return trace(request, name, chunks, own, range);
    } catch (error) {
      // The merge never looked at this chunk, so it is no reason to fail.
      if (error instanceof FormatError) return trace(request, `${name} (corrupt)`, [], own, range);
      throw error;
    }
  });

  const leader = replicas.find(({ allMs }) => allMs.length > 0)?.allMs ?? [];
  const fills: { startMs: number; endMs: number }[] = [];
  let next = 0;
  merged.allMs.forEach((timeMs, i, all) => {
    while (leader[next] < timeMs) next++;
    if (leader[next] === timeMs) return;
    const last = fills.at(-1);
    const endMs = all[i + 1] ?? timeMs;
    if (last?.endMs === timeMs) last.endMs = endMs;
    else if (fills.length < MAX_FILLS) fills.push({ startMs: all[i - 1] ?? timeMs, endMs });
  });
  const name = formatSeries(decodeLabels(series.labels));
  return {
    name,
    merged: merged.line,
    replicas: replicas.map(({ line }) => line),
    fills,
    decision,
    histograms: merged.histograms,
  };
}

/** Thins the samples within `own`, the set's range, into a line for a plot of the range `shown`. */
function trace(
  request: RequestContext,
  name: string,
  chunks: Chunks,
  own: TimeRange,
  shown: TimeRange,
): { line: Line; allMs: Float64Array; histograms: boolean } {
  return request.withSamples(chunks, (samples) => {
    const { times, values } = samples;
    const indexes = samples.inOrder(0, own.startMs, own.endMs);
    const intervals = new Intervals(times, [indexes]);
    const line = {
      name,
      samples: 0,
      holes: 0,
      timesMs: [] as number[],
      values: [] as (number | null)[],
    };
    const sliceMs = Math.max(1, (shown.endMs - shown.startMs) / SLICES);
    let extremes: number[] = [];
    const endSlice = (): void => {
      for (const at of [...new Set(extremes)].sort((a, b) => times[a] - times[b])) {
        line.timesMs.push(times[at]);
        line.values.push(Number.isFinite(values[at]) ? values[at] : null);
      }
      extremes = [];
    };

    let lastMs = Number.NaN;
    let brokenMs = -Infinity;
    for (const at of indexes.filter((each) => !samples.isStale(each))) {
      if (intervals.isHole(lastMs, times[at])) {
        line.holes++;
        if (lastMs - brokenMs >= sliceMs) {
          endSlice();
          line.timesMs.push((lastMs + times[at]) / 2);
          line.values.push(null);
          brokenMs = lastMs;
        }
      } else if (Math.floor(times[at] / sliceMs) !== Math.floor(lastMs / sliceMs)) endSlice();
      const [least = at, most = at] = extremes;
      extremes = [values[at] < values[least] ? at : least, values[at] >= values[most] ? at : most];
      line.samples++;
      lastMs = times[at];
    }
    endSlice();
    return {
      line,
      allMs: Float64Array.from(indexes, (at) => times[at]),
      histograms: samples.histograms.length > 0,
    };
  });
}
