import type { TimeRange } from './time.ts';

/** How a PromQL query was answered: the member `report` of an answer, if `report=true` asks for it. */
export interface QueryReport {
  readonly requestId: string;
  readonly durationMs: number;
  readonly queuedMs: number;
  readonly reads: number;
  /** The sum over all reads. */
  readonly total: ReadCounts;
  /** The expression's selectors that were read, as they are written in it. */
  readonly selectors: readonly SelectorReport[];
  /** Unset while pushdown is off. */
  readonly pushdown?: { readonly outcome: string; readonly expressions: readonly string[] };
  /** These two are unset for a bound client. */
  readonly sets?: readonly string[];
  readonly replicas?: readonly ReplicaReport[];
}

/** What reads gave to PromQL, after deduplication. */
export interface ReadCounts {
  readonly series: number;
  readonly samples: number;
  /** Samples in the leader's holes. A series that the leader lacks altogether counts only below. */
  readonly samplesFilled: number;
  /** Series whose values are all from a peer. */
  readonly seriesFromPeer: number;
  readonly bytes: number;
}

/** Its range is what was read, so it includes the lookback, a `[range]` and an offset. */
export interface SelectorReport extends ReadCounts, TimeRange {
  readonly selector: string;
}

export interface ReplicaReport {
  readonly name: string;
  readonly bytes: number;
  readonly error?: string;
}
