import type { PushdownOutcome } from '../../telemetry/metrics.ts';

/** An aggregation cannot be pushed down, so its samples are read and deduplicated as usual. */
export class NotPushedError extends Error {
  readonly outcome: PushdownOutcome;

  constructor(outcome: PushdownOutcome) {
    super(outcome);
    this.outcome = outcome;
  }
}

/** Any failure means the ordinary path. If it is real, the ordinary path meets it too, and reports it. */
export function outcomeOf(error: unknown): PushdownOutcome {
  if (error instanceof AggregateError) return outcomeOf(error.errors[0]);
  return error instanceof NotPushedError ? error.outcome : 'error';
}
