// How long a request waits: for one replica by the straggler rule, and for a group by its `timeout`.
import { BackendError } from '../../backend/errors.ts';
import { SLOTS_ADVICE } from '../../backend/stream/read-slots.ts';
import type { Timeouts } from '../../config/types.ts';
import { formatDuration } from '../../model/units.ts';
import type { SetPlan } from '../plan/plan.ts';

/** A backend is blamed if it had been silent for this long when the client left. */
export const BLAMED_SILENCE_MS = 10_000;
/** A peer that answered with nothing may have lost its disk, so its answer is trusted less. */
const EMPTY_PEER_FACTOR = 6;
/** A replica that keeps sending may take this many times as long as its peer... */
const SLOWER_FACTOR = 3;
/** ...and earns another millisecond for each this many bytes. */
const BYTES_PER_EARNED_MS = 1024;

type WaitLimits = Pick<Timeouts, 'read' | 'straggler'>;

/** What a replica has delivered so far, and the time that it took. */
export interface Progress {
  readonly isEmpty: boolean;
  readonly bytes: number;
  readonly activeMs: number;
}

export function silenceError(silentMs: number, lacksSlot: boolean): BackendError {
  const silence = formatDuration(Math.round(silentMs / 1000) * 1000);
  const message = `had been silent for ${silence} when the client left`;
  return new BackendError('timeout', message, { blameless: lacksSlot });
}

export function deadlineMessage({ timeoutMs = Infinity }: SetPlan): string {
  return `no complete answer within ${formatDuration(timeoutMs)} (the group's timeout)`;
}

/** A replica is not to blame where the gateway's own stalled streams hold all its read slots. */
export function waitError(
  fault: 'straggler' | 'timeout',
  message: string,
  lacksSlot: boolean,
): BackendError {
  const advice = lacksSlot ? `; ${SLOTS_ADVICE}` : '';
  return new BackendError(fault, message + advice, { blameless: lacksSlot });
}

/**
 * The time that a query may still spend waiting for one replica's streams. It reads no clock: the
 * caller reports each wait. The budget runs out at the first of these:
 *
 * - the waits add up to `timeouts.read`;
 * - a peer is ready, and the replica has sent nothing for the grace period, `timeouts.straggler`;
 * - the waits with a peer ready add up to the grace period plus what the replica's bytes earned.
 *
 * Say the grace period is 5 s and the peer sent 2 MiB in 2 s. A replica that has sent 1 MiB has
 * earned 3 × 2 s × ½ + 1 s = 4 s, so it may lag by 9 s. One that drips single bytes is never
 * silent, but earns next to nothing, and is dropped after 5 s.
 */
export class WaitBudget {
  #waitedMs = 0;
  /** The part of the waits in which a peer was ready. */
  #laggedMs = 0;
  /** The part of the lag since the replica's last byte. */
  #silentMs = 0;
  #receivedBytes = 0;

  spend(ms: number, peerWasReady: boolean): void {
    this.#waitedMs += ms;
    if (!peerWasReady) return;
    this.#laggedMs += ms;
    this.#silentMs += ms;
  }

  /** `receivedBytes` is the replica's total so far. `peers` are those of its set that are ready. */
  remainingMs(receivedBytes: number, peers: readonly Progress[], limits: WaitLimits): number {
    if (receivedBytes !== this.#receivedBytes) this.#silentMs = 0;
    this.#receivedBytes = receivedBytes;
    const untilTimeoutMs = limits.read - this.#waitedMs;
    if (peers.length === 0) return untilTimeoutMs;
    const [{ bytes, activeMs }] = peers;
    const graceMs =
      limits.straggler * (peers.every(({ isEmpty }) => isEmpty) ? EMPTY_PEER_FACTOR : 1);
    const share = Math.min(1, receivedBytes / Math.max(1, bytes));
    const earnedMs = SLOWER_FACTOR * activeMs * share + receivedBytes / BYTES_PER_EARNED_MS;
    return Math.min(untilTimeoutMs, graceMs - this.#silentMs, graceMs + earnedMs - this.#laggedMs);
  }

  /** The replica's failure once the budget has run out. It names the timeout to raise. */
  error({ read }: WaitLimits, lacksSlot: boolean): BackendError {
    const lag = `kept a ready peer waiting for ${formatDuration(this.#laggedMs)} (timeouts.straggler)`;
    if (this.#waitedMs < read) return waitError('straggler', lag, lacksSlot);
    const message = `no complete answer within ${formatDuration(read)} (timeouts.read)`;
    return waitError('timeout', message, lacksSlot);
  }
}

/** How long each group has held up one request, over all its reads and all the replicas that it tried. */
export class GroupDeadlines {
  readonly #clocks = new Map<string, { waitedMs: number; waiters: number; sinceMs: number }>();

  remainingMs({ group, timeoutMs = Infinity }: SetPlan): number {
    const { waitedMs = 0, waiters = 0, sinceMs = 0 } = this.#clocks.get(group) ?? {};
    return timeoutMs - waitedMs - (waiters > 0 ? performance.now() - sinceMs : 0);
  }

  /** Runs the groups' clocks until the returned function is called. Waits that overlap count once. */
  startWaiting(sets: readonly SetPlan[]): () => void {
    const clocks = sets
      .filter(({ timeoutMs }) => timeoutMs !== undefined)
      .map(({ group }) => {
        const clock = this.#clocks.get(group) ?? { waitedMs: 0, waiters: 0, sinceMs: 0 };
        this.#clocks.set(group, clock);
        if (clock.waiters++ === 0) clock.sinceMs = performance.now();
        return clock;
      });
    return () => {
      for (const clock of clocks)
        if (--clock.waiters === 0) clock.waitedMs += performance.now() - clock.sinceMs;
    };
  }
}
