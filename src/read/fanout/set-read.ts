import type { BackendError } from '../../backend/errors.ts';
import type { StreamContext } from '../../backend/stream/backend-stream.ts';
import type { Backend } from '../../fleet/backend.ts';
import { type GatewayError, LimitError, UnavailableError } from '../../model/errors.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { ReplicaRead } from './replica-read.ts';

/** A replica that lost its connection may have restarted once this much of the read has passed. */
const RESTART_MS = 3000;
const MAX_RESTARTS = 3;

export interface Failure {
  readonly backend: Backend;
  readonly error: BackendError;
}

/** No replica of a set gave a whole answer. */
export class SetDownError extends UnavailableError {
  /** What was known of a backend's labels was out of date, so a new plan may do better. */
  readonly outdated: boolean;

  constructor(set: SetPlan, failures: readonly Failure[]) {
    const all = failures.map(({ backend, error }) => `${backend.name}: ${error.message}`);
    const causes = [...new Set(all)];
    super(`no whole answer from replica set ${set.name}: ${set.absence ?? causes.join('; ')}`);
    this.outdated = failures.some(({ error }) => error.fault === 'labels');
  }
}

/** A limit that stopped every replica is the read's failure, and not the set's. */
export function setFailure(set: SetPlan, failures: readonly Failure[]): GatewayError {
  const causes = failures.map(({ error }) => (error.blameless ? error.cause : undefined));
  const [first] = causes;
  const isLimit =
    first instanceof LimitError && causes.every((cause) => cause instanceof LimitError);
  return isLimit ? first : new SetDownError(set, failures);
}

/** The replicas of one set during one query: those being read, and those in reserve. */
export class SetRead {
  readonly plan: SetPlan;
  readonly failures: Failure[] = [];
  live: ReplicaRead[] = [];
  readonly #firstRank: number;
  readonly #context: StreamContext;
  #reserve: ReplicaPlan[];
  /** Those that lost their connection, and since when they may have been away. */
  readonly #lost = new Map<ReplicaPlan, number>();

  constructor(plan: SetPlan, firstRank: number, context: StreamContext) {
    this.plan = plan;
    this.#firstRank = firstRank;
    this.#context = context;
    this.#reserve = plan.replicas.filter(({ backend }) => backend.health.ejected);
    this.#start(plan.replicas.filter(({ backend }) => !backend.health.ejected));
    if (this.live.length === 0) this.#start(this.#reserve.splice(0));
  }

  /**
   * Lets go of the replicas that have failed, and gives them. Where none is left, it calls on the
   * reserve, which can take over after the last series that went out.
   */
  dropFailed(anyWentOut: boolean): ReplicaRead[] {
    const failed = this.live.filter(({ error }) => error);
    this.live = this.live.filter((replica) => !failed.includes(replica));
    let isGapless = true;
    for (const replica of failed) {
      const { backend, error } = replica;
      if (!error) continue;
      const earlier = this.failures.filter((failure) => failure.backend === backend).length;
      if (error.fault === 'straggler' && earlier === 0) this.#reserve.push(replica.plan);
      if (error.fault === 'connection' && earlier < MAX_RESTARTS) {
        // A stream that waits for the client learns late that its server has gone.
        const sinceMs =
          replica.receivedBytes > 0 ? replica.streams[0].startedMs : performance.now();
        this.#lost.set(replica.plan, sinceMs);
      }
      // A series that came too late may be missing from what went out.
      const wasDisordered = error.fault === 'order' || error.fault === 'labels';
      if (anyWentOut && wasDisordered) isGapless = false;
      // It may have had a series after all that its peers' copies were left out for.
      if (wasDisordered && replica.hasOverruled)
        for (const peer of this.live.splice(0)) peer.close();
      this.failures.push({ backend, error });
      replica.close();
    }
    if (this.live.length === 0 && isGapless)
      this.#start([...this.#reserve.splice(0), ...this.#takeRestarted()]);
    return failed;
  }

  /** A long read can outlast a rolling restart, which takes each replica away in turn. */
  #takeRestarted(): ReplicaPlan[] {
    const due = [...this.#lost].filter(([, sinceMs]) => performance.now() - sinceMs > RESTART_MS);
    for (const [replica] of due) this.#lost.delete(replica);
    return due.map(([replica]) => replica);
  }

  #start(replicas: readonly ReplicaPlan[]): void {
    for (const replica of replicas) {
      const rank = this.#firstRank + this.plan.replicas.indexOf(replica);
      this.live.push(new ReplicaRead(replica, this.plan, rank, this.#context));
    }
  }
}
