import type { Decision } from '../dedup/decision.ts';
import type { Labels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { Series, SeriesStream } from '../model/series.ts';
import type { SeriesOrBlock } from '../wasm/series-block.ts';
import type { ReplicaCopy } from './merge/copies.ts';
import type { Merger } from './merge/merge.ts';
import type { Plan, ReplicaPlan } from './plan/plan.ts';
import type { RequestContext } from './request.ts';

/**
 * A source of series: one replica, some replica sets, or the whole fleet. `Q` is the query as that
 * source needs it. The fleet takes the client's query, sets take its plan, and a replica its part.
 */
export interface Querier<Q> {
  /** Each label set once, in ascending order. Throws rather than end early. */
  select(query: Q, request: RequestContext, options?: SelectOptions): SeriesStream<SeriesOrBlock>;
  /** Puts a question of the JSON API to each replica, and gives the answers in leader order. */
  ask<T>(query: Q, request: RequestContext, question: Question<T>): Promise<Answer<T>[]>;
}

/** What a remote read is answered from. */
export type SeriesSource = Pick<Querier<Query>, 'select'>;

export interface SelectOptions {
  /** Successive series that need no change may come as one block. Otherwise each is a `Series`. */
  readonly inBlocks?: boolean;
  /** Series that fail this test are left out. */
  readonly filter?: (labels: Labels) => boolean;
  /** Ends the selection before the request ends. */
  readonly signal?: AbortSignal;
  /** Sees the plan before any backend is asked, and may take sets out of it. */
  readonly onPlan?: (plan: Plan) => void;
  /** Sees what became of each series, even of one that was overruled and has no chunks left. */
  readonly onMerged?: (series: Series, copies: readonly ReplicaCopy[], decision: Decision) => void;
  /** Takes the place of deduplication, for a caller that compares the replicas. */
  readonly merger?: Merger;
  /** Takes the place of `timeouts.straggler`. */
  readonly stragglerMs?: number;
}

export interface Question<T> {
  /** Calls one replica. It must reject when `signal` aborts. */
  send(replica: ReplicaPlan, signal: AbortSignal): Promise<T>;
  /** After an empty answer, the other replicas of the set are waited for longer. */
  isEmpty(value: T): boolean;
  readonly onPlan?: SelectOptions['onPlan'];
  readonly signal?: AbortSignal;
}

export interface Answer<T> {
  readonly replica: ReplicaPlan;
  readonly value: T;
}

/** `select`, for a caller that takes no blocks. */
export function selectSeries<Q>(
  querier: Querier<Q>,
  query: Q,
  request: RequestContext,
  options?: Omit<SelectOptions, 'inBlocks'>,
): SeriesStream {
  return querier.select(query, request, options) as SeriesStream;
}
