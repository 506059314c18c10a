import type { StreamContext } from '../../backend/stream/backend-stream.ts';
import type { SetPlan } from '../plan/plan.ts';
import type { GroupDeadlines } from './deadline.ts';
import { Failover } from './failover.ts';
import { ReplicaStreams } from './replica-streams.ts';

/** The streams of one replica set during one query. `Failover` says which replicas to read. */
export class SetStreams {
  readonly plan: SetPlan;
  readonly failover: Failover;
  /** The replicas that are being read. None means that the set has failed. */
  live: ReplicaStreams[] = [];
  readonly #firstRank: number;
  readonly #context: StreamContext;
  readonly #deadlines: GroupDeadlines;

  constructor(plan: SetPlan, firstRank: number, context: StreamContext, deadlines: GroupDeadlines) {
    this.plan = plan;
    this.failover = new Failover(plan);
    this.#firstRank = firstRank;
    this.#context = context;
    this.#deadlines = deadlines;
    this.#startNext();
  }

  /**
   * Closes and returns the replicas that have failed. If none is left it starts the reserve,
   * which the merge takes up after the last series that it has sent.
   */
  dropFailed(anySeriesSent: boolean): ReplicaStreams[] {
    const failed = this.live.filter(({ error }) => error);
    this.live = this.live.filter((replica) => !failed.includes(replica));
    let canResume = true;
    for (const replica of failed) {
      const { error } = replica;
      if (!error) continue;
      // A stream that is paused for a slow client learns late that its server has gone.
      const awaySinceMs = replica.receivedBytes > 0 ? replica.streams[0].startedMs : undefined;
      this.failover.failed(replica.plan, error, awaySinceMs);
      if (replica.mayHaveSkipped) {
        // That series would be missing from the answer, and the reserve cannot go back for it.
        if (anySeriesSent) canResume = false;
        // Its peers' copies may have been left out wrongly, so they cannot complete the answer.
        if (replica.hasOverruled) for (const peer of this.live.splice(0)) peer.close();
      }
      replica.close();
    }
    if (this.live.length === 0 && canResume) this.#startNext();
    return failed;
  }

  #startNext(): void {
    for (const replica of this.failover.next(this.#deadlines.remainingMs(this.plan) > 0)) {
      const rank = this.#firstRank + this.plan.replicas.indexOf(replica);
      this.live.push(new ReplicaStreams(replica, this.plan, rank, this.#context));
    }
  }
}
