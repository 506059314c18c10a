import { type BackendError, type Refusal, StatusError } from '../../backend/errors.ts';
import type { Backend } from '../../fleet/backend.ts';
import { GatewayError, LimitError, UnavailableError } from '../../model/errors.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { deadlineMessage } from './straggler.ts';

/** A replica that lost its connection this long ago may have restarted since. */
const RESTART_MS = 3000;
const MAX_RESTARTS = 3;

interface Failure {
  readonly replica: ReplicaPlan;
  readonly error: BackendError;
}

function causesOf(failures: readonly Failure[]): string {
  const all = failures.map(({ replica, error }) => `${replica.backend.name}: ${error.message}`);
  return [...new Set(all)].join('; ');
}

/** Every replica of a set refused the query itself, so it is the client that must change it. */
export class RefusedError extends GatewayError {
  readonly refusal: Refusal;

  constructor(set: SetPlan, refusal: Refusal, failures: readonly Failure[]) {
    const message = `replica set ${set.name} refuses the query: ${causesOf(failures)}`;
    super(refusal === 'pattern' ? 400 : 422, message);
    this.refusal = refusal;
  }
}

/** No replica of a set gave a complete answer. */
export class SetDownError extends UnavailableError {
  /** The plan relied on external labels that have changed, so a new plan may succeed. */
  readonly outdated: boolean;

  constructor(set: SetPlan, failures: readonly Failure[] = []) {
    super(`no complete answer from replica set ${set.name}: ${set.absence ?? causesOf(failures)}`);
    this.outdated = failures.some(({ error }) => error.fault === 'labels');
  }
}

/** With these faults, the replica may hold a series that the merge has already gone past. */
export function mayHaveSkipped(error: BackendError | undefined): boolean {
  return error?.fault === 'order' || error?.fault === 'labels';
}

/**
 * The failover policy: which replicas of one set a query tries, and when the set has failed.
 * It does no I/O. The caller starts what `next` gives, reports each failure, and calls `next`
 * again once all that it started have failed.
 *
 * Replicas that are not ejected go first, all at once. The others are the reserve:
 * - ejected replicas, and those that straggled in an earlier read of the same request;
 * - a straggler, once, since the peer that it was dropped for has now failed;
 * - a replica that lost its connection a while ago, since a long read can outlast a rolling
 *   restart, which takes each replica away in turn.
 */
export class Failover {
  readonly #set: SetPlan;
  readonly #failures: Failure[] = [];
  readonly #preferred: ReplicaPlan[];
  readonly #reserve: ReplicaPlan[];
  /** The replicas that lost their connection, each with the time since when it may be away. */
  readonly #disconnected = new Map<ReplicaPlan, number>();

  constructor(set: SetPlan, stragglers: ReadonlySet<Backend>) {
    this.#set = set;
    this.#reserve = set.replicas.filter(
      ({ backend }) => backend.health.ejected || stragglers.has(backend),
    );
    this.#preferred = set.replicas.filter((replica) => !this.#reserve.includes(replica));
  }

  /** Whether one of the gateway's limits has stopped a replica, which fails the set. */
  get isLimited(): boolean {
    return this.#failures.some(({ error }) => error.cause instanceof LimitError);
  }

  /** The replicas to start now, if the group has time left. None means that the set has failed, with `error()`. */
  next(hasTime: boolean): ReplicaPlan[] {
    if (!hasTime) return [];
    if (this.#preferred.length > 0) return this.#preferred.splice(0);
    const restarted = [...this.#disconnected]
      .filter(([, sinceMs]) => performance.now() - sinceMs > RESTART_MS)
      .map(([replica]) => replica);
    for (const replica of restarted) this.#disconnected.delete(replica);
    return [...this.#reserve.splice(0), ...restarted];
  }

  failed(replica: ReplicaPlan, error: BackendError, awaySinceMs = performance.now()): void {
    const earlier = this.#failures.filter((failure) => failure.replica === replica).length;
    if (error.fault === 'straggler' && earlier === 0) this.#reserve.push(replica);
    if (error.fault === 'connection' && earlier < MAX_RESTARTS)
      this.#disconnected.set(replica, awaySinceMs);
    this.#failures.push({ replica, error });
  }

  /** Why the set's answer lacks all or part of a replica's. Unset if it lacks nothing. */
  whyLeftOut(replica: ReplicaPlan, isLive: boolean): string | undefined {
    const failure = this.#failures.findLast((each) => each.replica === replica);
    if (failure || isLive) return failure?.error.message;
    const { ejected, lastError } = replica.backend.health;
    if (!ejected) return 'it was not waited for again in this request';
    return `it is ejected${lastError ? `, after this failure: ${lastError.message}` : ''}`;
  }

  /** Why the set has failed. If the read's own limits stopped a replica, that is the cause. */
  error(): GatewayError {
    // An earlier query of the read has used up the group's time, so no replica was tried.
    if (this.#failures.length === 0 && this.#set.replicas.length > 0)
      return new SetDownError({ ...this.#set, absence: deadlineMessage(this.#set) });
    // The size of a frame is the backend's choice, so no change to the query would help.
    for (const { error } of this.#failures)
      if (error.cause instanceof LimitError && error.cause.limit !== 'frame_bytes')
        return error.cause;
    const refusals = this.#failures.map(({ error }) =>
      error instanceof StatusError ? error.refusal : undefined,
    );
    if (refusals[0] && refusals.every(Boolean))
      return new RefusedError(this.#set, refusals[0], this.#failures);
    return new SetDownError(this.#set, this.#failures);
  }
}
