// The straggler rule: how long a query waits for one replica before it goes on without it.
import { BackendError } from '../../backend/errors.ts';
import { SLOTS_ADVICE } from '../../backend/stream/read-slots.ts';
import type { Timeouts } from '../../config/types.ts';
import { formatDuration } from '../../model/units.ts';

/** A peer that answered with nothing may have lost its disk, so its answer is trusted less. */
const EMPTY_PEER_FACTOR = 6;
/** A replica that keeps sending may take this many times as long as its peer... */
const SLOWER_FACTOR = 3;
/** ...and earns another millisecond for each this many bytes. */
const BYTES_PER_EARNED_MS = 1024;

type WaitLimits = Pick<Timeouts, 'read' | 'straggler'>;

/** What the replicas of the same set that are ready to go on have delivered. */
export interface ReadyPeers {
  /** None of them has sent a series. */
  readonly areEmpty: boolean;
  /** The bytes that the first of them has sent, and the time that it took. */
  readonly bytes: number;
  readonly activeMs: number;
}

/** How long a replica may send nothing while a peer is ready. */
export function gracePeriodMs(peersAreEmpty: boolean, { straggler }: WaitLimits): number {
  return straggler * (peersAreEmpty ? EMPTY_PEER_FACTOR : 1);
}

export function stragglerError(laggedMs: number, lacksSlot = false): BackendError {
  const message = `kept a ready peer waiting for ${formatDuration(laggedMs)} (timeouts.straggler)`;
  return waitError('straggler', message, lacksSlot);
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
 * - a peer is ready, and the replica has sent nothing for the grace period;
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

  /** `receivedBytes` is the replica's total so far. `peers` is unset while no peer is ready. */
  remainingMs(receivedBytes: number, peers: ReadyPeers | undefined, limits: WaitLimits): number {
    if (receivedBytes !== this.#receivedBytes) this.#silentMs = 0;
    this.#receivedBytes = receivedBytes;
    const untilTimeoutMs = limits.read - this.#waitedMs;
    if (!peers) return untilTimeoutMs;
    const graceMs = gracePeriodMs(peers.areEmpty, limits);
    const share = Math.min(1, receivedBytes / Math.max(1, peers.bytes));
    const earnedMs = SLOWER_FACTOR * peers.activeMs * share + receivedBytes / BYTES_PER_EARNED_MS;
    return Math.min(untilTimeoutMs, graceMs - this.#silentMs, graceMs + earnedMs - this.#laggedMs);
  }

  /** The replica's failure once the budget has run out. It names the timeout to raise. */
  error({ read }: WaitLimits, lacksSlot: boolean): BackendError {
    if (this.#waitedMs < read) return stragglerError(this.#laggedMs, lacksSlot);
    const message = `no complete answer within ${formatDuration(read)} (timeouts.read)`;
    return waitError('timeout', message, lacksSlot);
  }
}
