// Fan-out for routes where a replica's answer is one value, such as a list of label names.
// fan-out.ts does the same for streams of series, with the same failover and straggler rules.
import { asBackendError, BackendError } from '../../backend/errors.ts';
import type { Timeouts } from '../../config/types.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { CanceledError } from '../query-log.ts';
import type { Report } from '../report.ts';
import { BLAMED_SILENCE_MS, deadlineMessage, silenceError } from './deadline.ts';
import { Failover } from './failover.ts';
import { gracePeriodMs, stragglerError } from './straggler.ts';

/** The part of a `Read` that the calls need. */
export interface CallContext {
  readonly config: { readonly timeouts: Timeouts };
  readonly report: Pick<Report, 'backendEnded' | 'setMissed' | 'deadlines' | 'leftOnSilence'>;
  readonly signal: AbortSignal;
  abort(reason: Error): void;
}

export interface ReplicaCall<T> {
  /** Calls one replica. It must reject when `signal` aborts, and when `timeouts.read` is over. */
  send(replica: ReplicaPlan, signal: AbortSignal): Promise<T>;
  /** After an empty answer, the other replicas of the set are waited for longer. */
  isEmpty(value: T): boolean;
}

export interface ReplicaAnswer<T> {
  readonly replica: ReplicaPlan;
  readonly value: T;
}

/**
 * Calls the replicas of every set at once, and gives all their answers, since each replica has
 * its own holes. The answers are in the order of the plan. A required set without any answer
 * aborts the read and throws; an optional one is noted in the read's report.
 */
export async function callReplicas<T>(
  read: CallContext,
  sets: readonly SetPlan[],
  call: ReplicaCall<T>,
): Promise<ReplicaAnswer<T>[]> {
  const startedMs = performance.now();
  const waitedMs = new Map<string, [SetPlan, number]>();
  const timedCall = async (set: SetPlan): Promise<ReplicaAnswer<T>[]> => {
    const answers = await callSet(read, set, call);
    // The last set of a group to end says how long the group took.
    waitedMs.set(set.group, [set, performance.now() - startedMs]);
    return answers;
  };
  try {
    const answers = await Promise.all(sets.map(timedCall));
    for (const [set, ms] of waitedMs.values()) read.report.deadlines.spend([set], ms);
    return answers.flat();
  } catch (error) {
    // Cancels the calls to the other sets.
    read.abort(error as Error);
    throw error;
  }
}

async function callSet<T>(
  read: CallContext,
  set: SetPlan,
  call: ReplicaCall<T>,
): Promise<ReplicaAnswer<T>[]> {
  const failover = new Failover(set);
  const deadline = new AbortController();
  const allowedMs = read.report.deadlines.remainingMs(set);
  const expire = (): void => deadline.abort(new BackendError('timeout', deadlineMessage(set)));
  const timer = allowedMs > 0 && allowedMs < Infinity ? setTimeout(expire, allowedMs) : undefined;
  const next = (): ReplicaPlan[] => failover.next(allowedMs > 0 && !deadline.signal.aborted);
  try {
    for (let replicas = next(); replicas.length > 0; replicas = next()) {
      const answers = await callTogether(read, replicas, call, failover, deadline.signal);
      if (answers.length > 0) return answers;
    }
  } finally {
    clearTimeout(timer);
  }
  read.report.setMissed(set, failover.error());
  return [];
}

/** A call shows no progress until it ends, so one answer leaves the rest only the grace period. */
async function callTogether<T>(
  read: CallContext,
  replicas: readonly ReplicaPlan[],
  call: ReplicaCall<T>,
  failover: Failover,
  deadline: AbortSignal,
): Promise<ReplicaAnswer<T>[]> {
  const { timeouts } = read.config;
  const pending = new AbortController();
  const startedMs = performance.now();
  const running = new Set(replicas);
  const onAbort = (): void => {
    const silentMs = performance.now() - startedMs;
    if (read.signal.reason instanceof CanceledError && silentMs >= BLAMED_SILENCE_MS) {
      for (const { backend } of running)
        read.report.backendEnded(backend, 0, silenceError(silentMs));
      // Each answer has started a timer.
      read.report.leftOnSilence ||= timers.length === 0;
    }
    pending.abort(read.signal.reason);
  };
  const timers: NodeJS.Timeout[] = [];
  read.signal.throwIfAborted();
  read.signal.addEventListener('abort', onAbort);
  deadline.addEventListener('abort', () => pending.abort(deadline.reason));

  const callOne = async (replica: ReplicaPlan): Promise<ReplicaAnswer<T> | undefined> => {
    try {
      const value = await call.send(replica, pending.signal);
      const graceMs = Math.min(gracePeriodMs(call.isEmpty(value), timeouts), timeouts.read);
      timers.push(setTimeout(() => pending.abort(stragglerError(graceMs)), graceMs));
      read.report.backendEnded(replica.backend, 0);
      return { replica, value };
    } catch (cause) {
      if (read.signal.aborted) return undefined;
      const error = asBackendError(cause);
      failover.failed(replica, error);
      read.report.backendEnded(replica.backend, 0, error);
      return undefined;
    } finally {
      running.delete(replica);
    }
  };
  const answers = await Promise.all(replicas.map(callOne));
  timers.forEach(clearTimeout);
  read.signal.removeEventListener('abort', onAbort);
  read.signal.throwIfAborted();
  return answers.filter((answer) => answer !== undefined);
}
