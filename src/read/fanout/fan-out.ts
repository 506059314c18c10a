import type { StreamContext } from '../../backend/stream/backend-stream.ts';
import type { Timeouts } from '../../config/types.ts';
import { Wakeup } from '../../runtime/wakeup.ts';
import type { SetPlan } from '../plan/plan.ts';
import type { Report } from '../report.ts';
import type { ReplicaRead } from './replica-read.ts';
import { SetRead, setFailure } from './set-read.ts';

/** The backend reads of one query: starts them, waits for them, and rules on their failures. */
export class FanOut {
  /** A replica has failed since the last `review`. */
  needsReview = true;
  readonly #wakeup = new Wakeup();
  readonly #timeouts: Timeouts;
  readonly #report: Report;
  #sets: SetRead[] = [];

  constructor(
    sets: readonly SetPlan[],
    context: Omit<StreamContext, 'notify'>,
    timeouts: Timeouts,
    report: Report,
  ) {
    this.#timeouts = timeouts;
    this.#report = report;
    const notify = (failed: boolean): void => {
      this.needsReview ||= failed;
      this.#wakeup.ring();
    };
    // No backend is troubled for a read that is bound to fail.
    const absent = sets.find(({ absence, optional }) => absence && !optional);
    if (absent) throw setFailure(absent, []);
    let rank = 0;
    for (const set of sets) {
      this.#sets.push(new SetRead(set, rank, { ...context, notify }));
      rank += set.replicas.length;
    }
  }

  /** Drops failed replicas, and gives those that are left. Throws if a required set has none. */
  review(anyWentOut: boolean): ReplicaRead[] {
    this.needsReview = false;
    for (const set of this.#sets) {
      for (const { backend, receivedBytes, error } of set.dropFailed(anyWentOut)) {
        this.#report.backendEnded(backend, receivedBytes, error);
      }
    }
    for (const { plan, live, failures } of this.#sets) {
      if (live.length === 0) this.#report.setMissed(plan, setFailure(plan, failures));
    }
    this.#sets = this.#sets.filter(({ live }) => live.length > 0);
    return this.#sets.flatMap(({ live }) => live);
  }

  /** Waits for news. This is the only time that counts against a backend. */
  async wait(): Promise<void> {
    const awaited = this.#awaited();
    const patienceMs = Math.min(
      ...awaited.map(([replica, peers]) => replica.patienceMs(peers, this.#timeouts)),
    );
    const startedMs = performance.now();
    await this.#wakeup.sleep(patienceMs);
    const waitedMs = performance.now() - startedMs;
    for (const [replica, peers] of awaited) replica.waited(waitedMs, peers.length > 0);
    for (const [replica, peers] of this.#awaited()) {
      if (replica.patienceMs(peers, this.#timeouts) <= 0) replica.giveUp(this.#timeouts);
    }
  }

  /** Cancels what is still running. `whole` says that every live replica was read to its end. */
  close(whole: boolean): void {
    this.#wakeup.stop();
    for (const replica of this.#sets.splice(0).flatMap(({ live }) => live)) {
      if (whole) replica.backend.readSucceeded();
      this.#report.backendEnded(replica.backend, replica.receivedBytes, replica.error);
      replica.close();
    }
  }

  /** Each replica that the merge is held up by, with its peers that are ready. */
  #awaited(): [ReplicaRead, ReplicaRead[]][] {
    const awaited: [ReplicaRead, ReplicaRead[]][] = [];
    for (const { live } of this.#sets) {
      const ready = live.filter(({ isReady }) => isReady);
      for (const replica of live) if (!ready.includes(replica)) awaited.push([replica, ready]);
    }
    return awaited;
  }
}
