import { BackendError } from '../../backend/errors.ts';
import { BackendStream, type StreamContext } from '../../backend/stream/backend-stream.ts';
import { SLOTS_ADVICE } from '../../backend/stream/read-slots.ts';
import type { Timeouts } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import { formatDuration } from '../../model/units.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';

/** A peer that ended with nothing may have an empty disk. */
export const EMPTY_PEER_FACTOR = 6;
/** A replica is merely slower while it takes up to this many times as long as its peer... */
const SLOWER_FACTOR = 3;
/** ...or keeps up this rate. */
const SLOWER_BYTES_PER_MS = 1024;

/** One replica's part in one query, and the patience that the query has left for it. */
export class ReplicaRead {
  readonly plan: ReplicaPlan;
  readonly backend: Backend;
  readonly set: SetPlan;
  /** Its place among all the replicas of the query; the least leads. */
  readonly rank: number;
  readonly streams: readonly BackendStream[];
  /** A peer's series has been left out because this replica went past it without having it. */
  hasOverruled = false;
  /** Time that the merge spent waiting for it: in all, while a peer was ready, and since its last byte. */
  #waitedMs = 0;
  #laggedMs = 0;
  #silentMs = 0;
  #bytesSeen = 0;

  constructor(plan: ReplicaPlan, set: SetPlan, rank: number, context: StreamContext) {
    this.plan = plan;
    this.backend = plan.backend;
    this.set = set;
    this.rank = rank;
    this.streams = plan.queries.map(
      (backendQuery) => new BackendStream(plan.backend, backendQuery, context),
    );
  }

  get error(): BackendError | undefined {
    return this.streams.find(({ error }) => error)?.error;
  }

  get receivedBytes(): number {
    return this.streams.reduce((sum, stream) => sum + stream.receivedBytes, 0);
  }

  /** Whether it has shown its next series, or that there is none. */
  get isReady(): boolean {
    return this.streams.every((stream) => stream.head !== undefined || stream.ended);
  }

  /** How much longer the merge may wait for it, given its peers that are ready. */
  patienceMs(peers: readonly ReplicaRead[], timeouts: Timeouts): number {
    if (this.#bytesSeen !== this.receivedBytes) this.#silentMs = 0;
    this.#bytesSeen = this.receivedBytes;
    return Math.min(timeouts.read - this.#waitedMs, this.#stragglerPatienceMs(peers, timeouts));
  }

  waited(ms: number, peerWasReady: boolean): void {
    if (this.streams.every(({ downloaded }) => downloaded)) return;
    this.#waitedMs += ms;
    if (!peerWasReady) return;
    this.#laggedMs += ms;
    this.#silentMs += ms;
  }

  giveUp(timeouts: Timeouts): void {
    // A wait for a slot that our own stalled streams hold is not the backend's doing.
    const blameless =
      this.streams.some(({ answered }) => !answered) && this.backend.slots.hasStalled;
    const advice = blameless ? `; ${SLOTS_ADVICE}` : '';
    const error =
      this.#waitedMs >= timeouts.read
        ? new BackendError(
            'timeout',
            `no whole answer within ${formatDuration(timeouts.read)} (timeouts.read)${advice}`,
            { blameless },
          )
        : new BackendError(
            'straggler',
            `kept a ready peer waiting for ${formatDuration(this.#laggedMs)} (timeouts.straggler)${advice}`,
            { blameless },
          );
    this.streams[0].fail(error);
  }

  close(): void {
    for (const stream of this.streams) stream.close();
  }

  #stragglerPatienceMs(peers: readonly ReplicaRead[], { straggler }: Timeouts): number {
    if (peers.length === 0) return Infinity;
    const isEmpty = peers.every(({ streams }) =>
      streams.every(({ receivedSeries }) => receivedSeries === 0),
    );
    const baseMs = straggler * (isEmpty ? EMPTY_PEER_FACTOR : 1);
    // The allowance grows with what it has delivered, so a drip earns next to nothing.
    const bytes = this.receivedBytes;
    const [peer] = peers;
    const nowMs = performance.now();
    const peerMs = Math.max(...peer.streams.map((stream) => stream.activeMs(nowMs)));
    const share = Math.min(1, bytes / Math.max(1, peer.receivedBytes));
    const earnedMs = SLOWER_FACTOR * peerMs * share + bytes / SLOWER_BYTES_PER_MS;
    return Math.min(baseMs - this.#silentMs, baseMs + earnedMs - this.#laggedMs);
  }
}
