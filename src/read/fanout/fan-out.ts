import type { StreamContext } from '../../backend/stream/backend-stream.ts';
import type { Timeouts } from '../../config/types.ts';
import { Wakeup } from '../../runtime/scheduler.ts';
import type { SetPlan } from '../plan/plan.ts';
import type { Report } from '../report.ts';
import { SetDownError } from './failover.ts';
import type { ReplicaStreams } from './replica-streams.ts';
import { SetStreams } from './set-streams.ts';

/**
 * All the backend streams of one query. It opens them, and the merge takes series from them.
 * The merge calls `wait` when a stream has nothing at hand, and `review` after a failure.
 * straggler.ts says how long a replica is waited for, and failover.ts which one takes over.
 */
export class FanOut {
  /** True at first, and whenever a replica has failed since the last `review`. */
  needsReview = true;
  readonly #wakeup = new Wakeup();
  readonly #timeouts: Timeouts;
  readonly #report: Report;
  #sets: SetStreams[] = [];
  #isWaiting = false;

  constructor(
    sets: readonly SetPlan[],
    context: Omit<StreamContext, 'notify' | 'onPartial'>,
    timeouts: Timeouts,
    report: Report,
  ) {
    this.#timeouts = timeouts;
    this.#report = report;
    const notify = (failed: boolean): void => {
      this.needsReview ||= failed;
      this.#wakeup.ring();
    };
    // A required set without replicas fails the read, so no backend need be queried.
    const absent = sets.find(({ absence, optional }) => absence && !optional);
    if (absent) throw new SetDownError(absent);
    let rank = 0;
    for (const set of sets) {
      const onPartial = (backend: string, groups: string): void =>
        report.backendPartial(set.group, backend, groups);
      this.#sets.push(
        new SetStreams(set, rank, { notify, onPartial, ...context }, report.deadlines),
      );
      rank += set.replicas.length;
    }
  }

  /** Replaces failed replicas, and returns those to merge from. Throws if a required set has none. */
  review(anySeriesSent: boolean): ReplicaStreams[] {
    this.needsReview = false;
    for (const set of this.#sets) {
      for (const { backend, receivedBytes, error } of set.dropFailed(anySeriesSent)) {
        this.#report.backendEnded(backend, receivedBytes, error);
      }
    }
    for (const { plan, live, failover } of this.#sets) {
      if (live.length === 0) this.#report.setMissed(plan, failover.error());
    }
    this.#sets = this.#sets.filter(({ live }) => live.length > 0);
    return this.#sets.flatMap(({ live }) => live);
  }

  /**
   * Waits until a stream has data, ends or fails, and times out the replicas that took too long.
   * Only the time spent here counts against a backend, so a slow client never makes a straggler.
   */
  async wait(): Promise<void> {
    const { deadlines } = this.#report;
    const awaited = this.#awaited();
    const blocking = this.#blocking().map(({ plan }) => plan);
    const maxWaitMs = Math.min(
      ...awaited.map(([replica, peers]) => replica.remainingWaitMs(peers, this.#timeouts)),
      ...blocking.map((set) => deadlines.remainingMs(set)),
    );
    const startedMs = performance.now();
    this.#isWaiting = true;
    await this.#wakeup.sleep(maxWaitMs);
    this.#isWaiting = false;
    const waitedMs = performance.now() - startedMs;
    for (const [replica, peers] of awaited) replica.recordWait(waitedMs, peers.length > 0);
    for (const [replica, peers] of this.#awaited()) {
      if (replica.remainingWaitMs(peers, this.#timeouts) <= 0) replica.timeOut(this.#timeouts);
    }
    deadlines.spend(blocking, waitedMs);
    for (const { plan, live } of this.#blocking()) {
      if (deadlines.remainingMs(plan) <= 0) for (const replica of live) replica.missDeadline();
    }
  }

  /**
   * Is called when the client has left. A client with a shorter timeout than the gateway's would
   * otherwise hide a hung backend from the metrics for good.
   */
  blameSilent(): void {
    if (!this.#isWaiting) return;
    for (const [replica] of this.#awaited()) replica.blameIfSilent();
    this.#report.leftOnSilence = this.#sets.some(({ live }) =>
      live.every(({ error }) => error?.fault === 'timeout'),
    );
  }

  /** Cancels the streams that are still open. `complete` says that all were read to their end. */
  close(complete: boolean): void {
    this.#wakeup.stop();
    for (const replica of this.#sets.splice(0).flatMap(({ live }) => live)) {
      if (complete) replica.backend.readSucceeded();
      this.#report.backendEnded(replica.backend, replica.receivedBytes, replica.error);
      replica.close();
    }
  }

  /** The sets with no replica that is ready. The straggler rule bounds the wait for the others. */
  #blocking(): SetStreams[] {
    return this.#sets.filter(({ live }) =>
      live.every(({ isReady, downloaded }) => !isReady && !downloaded),
    );
  }

  /** Each replica that the merge is waiting for, with those of its set that are ready. */
  #awaited(): [ReplicaStreams, ReplicaStreams[]][] {
    const awaited: [ReplicaStreams, ReplicaStreams[]][] = [];
    for (const { live } of this.#sets) {
      const ready = live.filter(({ isReady }) => isReady);
      for (const replica of live) if (!ready.includes(replica)) awaited.push([replica, ready]);
    }
    return awaited;
  }
}
