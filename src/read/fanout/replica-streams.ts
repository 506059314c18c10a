import type { BackendError } from '../../backend/errors.ts';
import { BackendStream, type StreamContext } from '../../backend/stream/backend-stream.ts';
import type { Timeouts } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { BLAMED_SILENCE_MS, deadlineMessage, silenceError } from './deadline.ts';
import { type ReadyPeers, WaitBudget, waitError } from './straggler.ts';

/** One replica's streams during one query: one stream for each of its backend queries. */
export class ReplicaStreams {
  readonly plan: ReplicaPlan;
  readonly backend: Backend;
  readonly set: SetPlan;
  /** Its place in leader order among all the replicas of the query; the lowest rank leads. */
  readonly rank: number;
  readonly streams: readonly BackendStream[];
  /** Set once the merge has left out a peer's series because this replica does not have it. */
  hasOverruled = false;
  readonly #waitBudget = new WaitBudget();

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

  /** Whether it failed in a way that may have kept a series from the merge, which has gone past it. */
  get mayHaveSkipped(): boolean {
    return this.error?.fault === 'order' || this.error?.fault === 'labels';
  }

  get receivedBytes(): number {
    return this.streams.reduce((sum, stream) => sum + stream.receivedBytes, 0);
  }

  /** Whether each of its streams has its next series at hand, or has ended. */
  get isReady(): boolean {
    return this.streams.every((stream) => stream.head !== undefined || stream.ended);
  }

  /** How much longer the merge may wait for this replica, by the straggler rule. */
  remainingWaitMs(readyPeers: readonly ReplicaStreams[], timeouts: Timeouts): number {
    return this.#waitBudget.remainingMs(this.receivedBytes, progressOf(readyPeers), timeouts);
  }

  recordWait(ms: number, peerWasReady: boolean): void {
    if (!this.downloaded) this.#waitBudget.spend(ms, peerWasReady);
  }

  /** Fails the replica, for which no waiting time remains. */
  timeOut(timeouts: Timeouts): void {
    this.streams[0].fail(this.#waitBudget.error(timeouts, this.#lacksSlot));
  }

  /** Fails the replica, as its group's time is over. */
  missDeadline(): void {
    this.streams[0].fail(waitError('timeout', deadlineMessage(this.set), this.#lacksSlot));
  }

  /** Fails the replica if it has long been silent, for a read whose client has left. */
  blameIfSilent(): void {
    const nowMs = performance.now();
    const silentMs = Math.max(...this.streams.map((stream) => stream.silentMs(nowMs)));
    if (silentMs >= BLAMED_SILENCE_MS)
      this.streams[0].fail(silenceError(silentMs, this.#lacksSlot));
  }

  /** Whether all its bytes are here, so that any further wait is for the gateway's own work. */
  get downloaded(): boolean {
    return this.streams.every(({ downloaded }) => downloaded);
  }

  get #lacksSlot(): boolean {
    return this.streams.some(({ answered }) => !answered) && this.backend.slots.hasStalled;
  }

  close(): void {
    for (const stream of this.streams) stream.close();
  }
}

function progressOf(peers: readonly ReplicaStreams[]): ReadyPeers | undefined {
  if (peers.length === 0) return undefined;
  const [first] = peers;
  const nowMs = performance.now();
  return {
    areEmpty: peers.every(({ streams }) =>
      streams.every(({ receivedSeries }) => receivedSeries === 0),
    ),
    bytes: first.receivedBytes,
    activeMs: Math.max(...first.streams.map((stream) => stream.activeMs(nowMs))),
  };
}
