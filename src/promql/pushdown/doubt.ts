import type { PushdownOutcome } from '../../telemetry/metrics.ts';

/** Something speaks against pushing down, so the samples are read and deduplicated as usual. */
export class Doubt extends Error {
  readonly outcome: PushdownOutcome;

  constructor(outcome: PushdownOutcome) {
    super(outcome);
    this.outcome = outcome;
  }
}

/** Any failure is a doubt. If it is real, the ordinary path meets it too, and reports it. */
export function outcomeOf(error: unknown): PushdownOutcome {
  if (error instanceof AggregateError) return outcomeOf(error.errors[0]);
  return error instanceof Doubt ? error.outcome : 'error';
}
