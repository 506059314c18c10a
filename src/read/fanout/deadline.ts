// A group's `timeout`: how long one read may be held up by that group, over all its queries and
// all the replicas that it tries.
import { BackendError } from '../../backend/errors.ts';
import { formatDuration } from '../../model/units.ts';
import type { SetPlan } from '../plan/plan.ts';

/** A backend is blamed if it had been silent for this long when the client left. */
export const BLAMED_SILENCE_MS = 10_000;

export function silenceError(silentMs: number, blameless = false): BackendError {
  const message = `had been silent for ${formatDuration(Math.round(silentMs / 1000) * 1000)} when the client left`;
  return new BackendError('timeout', message, { blameless });
}

export function deadlineMessage({ timeoutMs = Infinity }: SetPlan): string {
  return `no complete answer within ${formatDuration(timeoutMs)} (the group's timeout)`;
}

/** How long each group has held up one read. It reads no clock: the caller reports each wait. */
export class GroupDeadlines {
  readonly #waitedMs = new Map<string, number>();

  remainingMs({ group, timeoutMs = Infinity }: SetPlan): number {
    return timeoutMs - (this.#waitedMs.get(group) ?? 0);
  }

  /** Sets that were waited for at the same time count once. */
  spend(sets: readonly SetPlan[], ms: number): void {
    for (const group of new Set(sets.map(({ group }) => group)))
      this.#waitedMs.set(group, (this.#waitedMs.get(group) ?? 0) + ms);
  }
}
