import type { Matcher } from './matchers.ts';
import type { TimeRange } from './time.ts';

/** Remote read's hints: how PromQL will use the answer. Their range is merged into the query's. */
export interface Hints {
  readonly func: string;
  readonly stepMs: number;
  readonly rangeMs: number;
  readonly grouping: readonly string[];
  readonly by: boolean;
}

export interface Query {
  readonly range: TimeRange;
  readonly matchers: readonly Matcher[];
  readonly hints?: Hints;
}

export type ResponseType = 'samples' | 'streamed';

export const LABELS_ONLY: Hints = {
  func: 'series',
  stepMs: 0,
  rangeMs: 0,
  grouping: [],
  by: false,
};

export function wantsLabelsOnly(query: Query): boolean {
  return query.hints?.func === LABELS_ONLY.func;
}
