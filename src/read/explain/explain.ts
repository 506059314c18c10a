import type { Decision } from '../../dedup/decision.ts';
import type { Intervals } from '../../dedup/intervals.ts';
import { RangeEnds } from '../../dedup/range-ends.ts';
import type { Backend } from '../../fleet/backend.ts';
import { FormatError } from '../../model/errors.ts';
import { formatSeries } from '../../model/format.ts';
import { decodeLabels, METRIC_NAME, UP } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import type { Chunks, Series } from '../../model/series.ts';
import type { TimeRange } from '../../model/time.ts';
import { fleetQuerier } from '../compose.ts';
import type { ReplicaCopy } from '../merge/copies.ts';
import { checkAnswered } from '../partial.ts';
import type { Plan, SetPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';
import { countHoles, coverOf, type Fills, findFills, type GapCover } from './compare.ts';
import { type Points, type Trace, traceOf } from './trace.ts';

const MAX_EXPLAINED_SERIES = 10;
const MAX_EXPLAINED_SAMPLES = 1_000_000;

/** One version of a series. */
export interface Line extends Points {
  readonly samples: number;
  readonly holes: number;
  /** The samples of `up` that are 0. */
  readonly failedScrapes: number;
}

export interface ReplicaLine extends Line {
  readonly backend: Backend;
  /** Tells apart the replicas that one backend stores. */
  readonly variant: string;
  readonly isCorrupt: boolean;
}

export interface ExplainedSeries {
  readonly name: string;
  readonly merged: Line;
  /** Those that were read, in the order of leadership. */
  readonly replicas: readonly ReplicaLine[];
  /** The other replicas of their sets. */
  readonly unread: readonly Backend[];
  readonly fills: Fills;
  /** These two name replicas by their place in `replicas`. */
  readonly decision: Decision;
  readonly gapCover?: GapCover;
  /** Whether its values are the counts of native histograms. */
  readonly histograms: boolean;
}

/** Filled in as the read goes, so that it has what there was to see even if the read fails. */
export class Explanation {
  plan: Plan | undefined;
  readonly series: ExplainedSeries[] = [];
  truncated = false;
}

export interface ExplainedQuery extends Query {
  /** A gap of the timeline, within the range. Each series says who covered it. */
  readonly gap?: TimeRange;
}

/** Runs a query through the normal read path, and keeps each replica's copy of the first series. */
export async function explain(
  request: RequestContext,
  query: ExplainedQuery,
  into: Explanation,
): Promise<void> {
  const onMerged = (series: Series, copies: readonly ReplicaCopy[], decision: Decision): void => {
    if (series.chunks.length === 0 && !decision.overruled.length) return;
    const isFull = into.series.length > 0 && request.report.stats.samples > MAX_EXPLAINED_SAMPLES;
    if (isFull || into.series.length === MAX_EXPLAINED_SERIES) into.truncated = true;
    else into.series.push(explainSeries(request, query, series, copies, decision));
  };
  const onPlan = (plan: Plan): void => {
    into.plan = plan;
  };
  for await (const _ of fleetQuerier.select(query, request, { onPlan, onMerged }))
    if (into.truncated) break;
  checkAnswered(request);
}

/** A replica of a set that holds the series. `copy` is unset if it was read and lacks the series. */
interface Source {
  readonly set: SetPlan;
  readonly backend: Backend;
  readonly copy?: ReplicaCopy;
}

/** The merge may know nothing of a replica that lacks a series, but that is what Explain is to show. */
function sourcesOf(
  { dedup, report }: RequestContext,
  copies: readonly ReplicaCopy[],
): { sources: Source[]; unread: Backend[] } {
  const sources: Source[] = [];
  const unread: Backend[] = [];
  for (const set of new Set(copies.map((copy) => copy.set))) {
    for (const plan of set.replicas) {
      const { backend } = plan;
      const own = copies.filter(({ replica }) => replica.plan === plan);
      sources.push(...own.map((copy) => ({ set, backend, copy })));
      if (own.length > 0 || !dedup) continue;
      const hasFailed = report.backends.some((each) => each.backend === backend.name && each.error);
      if (hasFailed || backend.health.ejected) unread.push(backend);
      else sources.push({ set, backend });
    }
    if (dedup) unread.push(...(set.absent ?? []));
  }
  return { sources, unread };
}

function explainSeries(
  request: RequestContext,
  { range, gap }: ExplainedQuery,
  series: Series,
  copies: readonly ReplicaCopy[],
  decision: Decision,
): ExplainedSeries {
  const labels = decodeLabels(series.labels);
  const isUp = labels.get(METRIC_NAME) === UP;
  const nowMs = Date.now();
  const trace = (chunks: Chunks, { startMs, endMs }: TimeRange, intervals?: Intervals): Trace => {
    const ends = new RangeEnds(startMs, endMs, nowMs);
    return request.withSamples(chunks, (all) =>
      traceOf(all, { ends, shown: range, isUp, intervals }),
    );
  };
  const merged = trace(series.chunks, range);
  const { sources, unread } = sourcesOf(request, copies);
  const corrupt = new Set<number>();
  const traces = sources.map(({ set, copy }, i) => {
    try {
      return trace(copy?.chunks ?? [], set.range, merged.intervals);
    } catch (error) {
      // The merge never looked at this chunk, so it is no reason to fail.
      if (!(error instanceof FormatError)) throw error;
      corrupt.add(i);
      return trace([], set.range, merged.intervals);
    }
  });
  const lineOf = (own: Trace): Line => ({
    ...own.points,
    samples: own.samples,
    holes: countHoles(own, traces),
    failedScrapes: own.samples - own.valuesMs.length,
  });
  const leaders = traces.filter((_, i) => sources[i].set !== sources[i - 1]?.set);
  return {
    name: formatSeries(labels),
    merged: lineOf(merged),
    replicas: sources.map(({ backend, copy }, i) => ({
      ...lineOf(traces[i]),
      backend,
      variant: copy?.variant ?? '',
      isCorrupt: corrupt.has(i),
    })),
    unread,
    fills: findFills(merged, leaders),
    decision: renumbered(decision, copies, sources),
    gapCover: gap && coverOf(gap, traces),
    histograms: merged.hasHistograms,
  };
}

/** The decision, with places among `sources` for those among `copies`. */
function renumbered(
  decision: Decision,
  copies: readonly ReplicaCopy[],
  sources: readonly Source[],
): Decision {
  const placeOf = (at: number): number => sources.findIndex(({ copy }) => copy === copies[at]);
  return {
    ...decision,
    flaw: sources[0].copy ? decision.flaw : 'absent',
    usedCopies: decision.usedCopies.map(placeOf),
    overruled: decision.overruled.map((each) => ({
      ...each,
      copy: placeOf(each.copy),
      by: placeOf(each.by),
    })),
  };
}
