import { BackendError, refusesCredentials } from '../../backend/errors.ts';
import type { Timeouts } from '../../config/types.ts';
import { type GatewayError, LimitError } from '../../model/errors.ts';
import { Wakeup } from '../../runtime/scheduler.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { CanceledError } from '../report.ts';
import type { RequestContext } from '../request.ts';
import { Failover, mayHaveSkipped, SetDownError } from './failover.ts';
import {
  BLAMED_SILENCE_MS,
  deadlineMessage,
  type Progress,
  silenceError,
  WaitBudget,
  waitError,
} from './straggler.ts';

/** Called when a reply has had data, ended or failed. It must not call the reply synchronously. */
export type Notify = (failed: boolean) => void;

/** A replica's reply while it arrives, as far as failover and the straggler rule need to know it. */
export interface Reply extends Progress {
  readonly error: BackendError | undefined;
  /** Whether the next part of it is at hand, or it has ended. */
  readonly isReady: boolean;
  /** Whether all its bytes are here, so that any further wait is for the gateway's own work. */
  readonly downloaded: boolean;
  /** How long the backend has sent nothing. */
  readonly silentMs: number;
  /** It has not begun, and the gateway's own stalled streams hold the backend's read slots. */
  readonly lacksSlot: boolean;
  readonly startedMs: number;
  fail(error: BackendError): void;
  close(): void;
}

/** A replica that is being read. */
export interface LiveReplica<R extends Reply> {
  readonly plan: ReplicaPlan;
  readonly set: SetPlan;
  /** Its place in leader order among all the replicas of the query; the lowest rank leads. */
  readonly rank: number;
  readonly reply: R;
  readonly waitBudget: WaitBudget;
  /** Set once the merge has left out a peer's series because this replica does not have it. */
  hasOverruled: boolean;
}

interface LiveSet<R extends Reply> {
  readonly plan: SetPlan;
  readonly firstRank: number;
  readonly failover: Failover;
  /** None means that the set has failed. */
  live: LiveReplica<R>[];
}

/**
 * The replies of all the replica sets to one query, be they streams of series or answers of the JSON
 * API. The caller takes what is at hand, calls `wait` when that is nothing, and `review` after a failure.
 * straggler.ts says how long a replica is waited for, and failover.ts which one takes over.
 */
export class FanOut<R extends Reply> {
  /** True at first, and whenever a replica has failed since the last `review`. */
  needsReview = true;
  readonly #request: RequestContext;
  readonly #timeouts: Timeouts;
  readonly #open: (replica: ReplicaPlan) => R;
  readonly #wakeup = new Wakeup();
  readonly #stopListening: () => void;
  #sets: LiveSet<R>[] = [];
  #isWaiting = false;

  constructor(
    sets: readonly SetPlan[],
    request: RequestContext,
    stragglerMs: number | undefined,
    open: (replica: ReplicaPlan, notify: Notify) => R,
  ) {
    // A required set without replicas fails the request, so no backend need be queried.
    const absent = sets.find(({ absence, optional }) => absence && !optional);
    if (absent) throw new SetDownError(absent);
    const { timeouts } = request.config;
    const notify: Notify = (failed) => {
      this.needsReview ||= failed;
      this.#wakeup.ring();
    };
    this.#request = request;
    this.#timeouts = stragglerMs ? { ...timeouts, straggler: stragglerMs } : timeouts;
    this.#open = (replica) => open(replica, notify);
    this.#stopListening = request.whenStopped((reason) => {
      if (reason instanceof CanceledError) this.#blameSilent();
      this.close();
    });
    let firstRank = 0;
    for (const plan of sets) {
      const set = { plan, firstRank, failover: new Failover(plan, request.stragglers), live: [] };
      this.#sets.push(set);
      this.#startNext(set);
      firstRank += plan.replicas.length;
    }
  }

  /** Replaces failed replicas, and returns all that are live. Throws if a required set has none. */
  review(anySeriesSent = false): LiveReplica<R>[] {
    this.needsReview = false;
    for (const set of this.#sets) this.#dropFailed(set, anySeriesSent);
    for (const { plan, live, failover } of this.#sets)
      if (live.length === 0) missSet(this.#request, plan, failover.error());
    this.#sets = this.#sets.filter(({ live }) => live.length > 0);
    return this.#sets.flatMap(({ live }) => live);
  }

  /**
   * Waits until a reply has data, ends or fails, and times out the replicas that took too long.
   * Only the time spent here counts against a backend, so a slow client never makes a straggler.
   */
  async wait(): Promise<void> {
    const { deadlines } = this.#request;
    const timeouts = this.#timeouts;
    const remainingMs = ([{ reply, waitBudget }, peers]: [LiveReplica<R>, R[]]): number =>
      waitBudget.remainingMs(reply.bytes, peers, timeouts);
    const awaited = this.#awaited();
    const blocking = this.#blocking().map(({ plan }) => plan);
    const maxWaitMs = Math.min(
      ...awaited.map(remainingMs),
      ...blocking.map((set) => deadlines.remainingMs(set)),
    );
    const startedMs = performance.now();
    const stopClock = deadlines.startWaiting(blocking);
    const stopWaiting = this.#request.place?.startWaiting();
    this.#isWaiting = true;
    await this.#wakeup.sleep(maxWaitMs);
    this.#isWaiting = false;
    stopClock();
    stopWaiting?.();
    const waitedMs = performance.now() - startedMs;
    for (const [{ reply, waitBudget }, peers] of awaited)
      if (!reply.downloaded) waitBudget.spend(waitedMs, peers.length > 0);
    for (const each of this.#awaited()) {
      const [{ reply, waitBudget }] = each;
      if (remainingMs(each) <= 0) reply.fail(waitBudget.error(timeouts, reply.lacksSlot));
    }
    for (const { plan, live } of this.#blocking()) {
      if (deadlines.remainingMs(plan) > 0) continue;
      for (const { reply } of live)
        reply.fail(waitError('timeout', deadlineMessage(plan), reply.lacksSlot));
    }
  }

  /** Says that the live replicas were read to their end. */
  succeeded(): void {
    for (const { live } of this.#sets) for (const { plan } of live) plan.backend.readSucceeded();
  }

  /** Tells the report which sets have answered, and without which replicas. */
  reportLeftOut(): void {
    for (const { plan, live, failover } of this.#sets) {
      this.#request.report.sets.add(plan.name);
      for (const replica of plan.replicas) {
        const isLive = live.some((each) => each.plan === replica);
        const cause = failover.whyLeftOut(replica, isLive);
        if (cause !== undefined) this.#request.report.leftOut.set(replica.backend, cause);
      }
    }
  }

  /** Cancels the replies that are still open. */
  close(): void {
    this.#stopListening();
    this.#wakeup.stop();
    for (const { live } of this.#sets.splice(0)) for (const replica of live) this.#end(replica);
  }

  #startNext(set: LiveSet<R>): void {
    for (const plan of set.failover.next(this.#request.deadlines.remainingMs(set.plan) > 0)) {
      const rank = set.firstRank + set.plan.replicas.indexOf(plan);
      const reply = this.#open(plan);
      const waitBudget = new WaitBudget();
      set.live.push({ plan, set: set.plan, rank, reply, waitBudget, hasOverruled: false });
    }
  }

  /** If no replica is left it starts the reserve, which a merge takes up after its last series. */
  #dropFailed(set: LiveSet<R>, anySeriesSent: boolean): void {
    let canResume = true;
    for (const replica of set.live.filter(({ reply }) => reply.error)) {
      const { error, bytes, startedMs } = replica.reply;
      if (!error) continue;
      set.live = set.live.filter((each) => each !== replica);
      // A stream that is paused for a slow client learns late that its server has gone.
      set.failover.failed(replica.plan, error, bytes > 0 ? startedMs : undefined);
      this.#end(replica);
      if (!mayHaveSkipped(error)) continue;
      // The skipped series would be missing from the answer, and the reserve cannot go back for it.
      if (anySeriesSent) canResume = false;
      // Its peers' copies may have been left out wrongly, so they cannot complete the answer.
      if (replica.hasOverruled) for (const peer of set.live.splice(0)) peer.reply.close();
    }
    // A replica that the gateway's own limit has stopped is healthy, and may have what its peers lack.
    if (set.failover.isLimited) for (const peer of set.live.splice(0)) this.#end(peer);
    else if (set.live.length === 0 && canResume) this.#startNext(set);
  }

  /** Closes a reply, and tells the report and the backend's health how it went. */
  #end({ plan: { backend }, reply }: LiveReplica<R>): void {
    const { report, caller, stragglers } = this.#request;
    const { error, bytes } = reply;
    reply.close();
    report.backends.push({ backend: backend.name, bytes, error: error?.message });
    if (!error) return;
    if (error.fault === 'straggler') stragglers.add(backend);
    // One client's wrong token or tenant must not eject the backend for all the others.
    const isClientRefused = caller.forwardsHeaders && refusesCredentials(error);
    backend.readFailed(
      isClientRefused ? new BackendError(error.fault, error.message, { blameless: true }) : error,
      caller.requestId,
    );
  }

  /** A client with a shorter timeout than the gateway's would otherwise hide a hung backend for good. */
  #blameSilent(): void {
    if (!this.#isWaiting) return;
    for (const [{ reply }] of this.#awaited())
      if (reply.silentMs >= BLAMED_SILENCE_MS)
        reply.fail(silenceError(reply.silentMs, reply.lacksSlot));
    this.#request.report.clientLeftWhileWaiting = this.#sets.some(({ live }) =>
      live.every(({ reply }) => reply.error?.fault === 'timeout'),
    );
  }

  /** The sets with no replica that is ready. The straggler rule bounds the wait for the others. */
  #blocking(): LiveSet<R>[] {
    return this.#sets.filter(({ live }) =>
      live.every(({ reply }) => !reply.isReady && !reply.downloaded),
    );
  }

  /** Each replica that is being waited for, with the replies of its set that are ready. */
  #awaited(): [LiveReplica<R>, R[]][] {
    const awaited: [LiveReplica<R>, R[]][] = [];
    for (const { live } of this.#sets) {
      const ready = live.map(({ reply }) => reply).filter(({ isReady }) => isReady);
      for (const replica of live)
        if (!ready.includes(replica.reply)) awaited.push([replica, ready]);
    }
    return awaited;
  }
}

/** For a set that has failed: notes it if its group is optional, and otherwise throws. */
export function missSet(
  { report, partialResponse }: RequestContext,
  set: SetPlan,
  error: GatewayError,
): void {
  if (!set.optional || error instanceof LimitError || error.status === 400) throw error;
  const group = partialResponse ? 'group' : 'optional group';
  report.missing.set(set.group, `the ${group} ${set.group} is missing: ${error.message}`);
}
