// Asks the replicas of a set what metric-names.ts needs to know. A failure here leaves the rest of
// the answer standing and ejects no backend, since remote read works without the label API.

import { stringsOf } from '../../backend/client/http-client.ts';
import { HELD_PER_TEXT_BYTE } from '../../backend/client/json-reader.ts';
import { BackendError } from '../../backend/errors.ts';
import type { Backend } from '../../fleet/backend.ts';
import { isMissingRoute, valuesRoute } from '../../fleet/identity.ts';
import { messageOf } from '../../model/errors.ts';
import { HOP_LABEL, METRIC_NAME } from '../../model/labels.ts';
import type { Matcher } from '../../model/matchers.ts';
import { ALL_TIME, type TimeRange } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';
import { PARTIAL_HEADER } from '../../wire/frames.ts';
import { deadlineMessage } from '../fanout/straggler.ts';
import {
  callApi,
  callRoute,
  isClosedRoute,
  isForeignAnswer,
  type Selectors,
  selectorsOf,
  TRUNCATED,
} from '../metadata/backend-api.ts';
import { firstSeriesOf } from '../metadata/series.ts';
import { backendQueriesFor } from '../plan/backend-queries.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import type { ResolvedQuery } from '../plan/resolved-query.ts';
import type { RequestContext } from '../request.ts';
import { compareMetricNames, type MetricSource, windowsOf } from './metric-names.ts';
import type { ReplicaTally, SetTally } from './set-tally.ts';

/** Bounds the lists that are in memory at one time. */
const SETS_AT_ONCE = 16;

/** A replica whose `up` series were read, with the selectors that reached it, less the name `up`. */
export interface SelectedReplica {
  readonly backend: Backend;
  readonly tally: ReplicaTally;
  readonly selections: readonly ResolvedQuery[];
}

export interface SelectedSet {
  readonly plan: SetPlan;
  readonly tally: SetTally;
  readonly replicas: readonly SelectedReplica[];
}

/** Notes in the tallies how the replicas' metrics differ, or why that is not known. */
export async function compareMetrics(
  request: RequestContext,
  sets: readonly SelectedSet[],
): Promise<void> {
  const startedMs = performance.now();
  for (let at = 0; at < sets.length; at += SETS_AT_ONCE) {
    const heldBefore = request.lease.bytes;
    const spentMs = performance.now() - startedMs;
    const batch = sets.slice(at, at + SETS_AT_ONCE);
    await Promise.all(batch.map((set) => compareSet(request, set, spentMs)));
    request.signal.throwIfAborted();
    request.lease.add(heldBefore - request.lease.bytes);
  }
}

async function compareSet(
  request: RequestContext,
  set: SelectedSet,
  spentMs: number,
): Promise<void> {
  const { plan, tally, replicas } = set;
  const stop = new AbortController();
  const signal = AbortSignal.any([request.signal, stop.signal]);
  const limit = timeLimitOf(request, plan);
  const expire = (): void => stop.abort(new BackendError('timeout', limit.message));
  const timer = setTimeout(expire, Math.max(0, limit.ms - spentMs));
  try {
    const sources = replicas.map((replica) => new ReplicaSource(request, replica, signal));
    const windows = windowsOf(tally.range, tally.scraped, tally.longestIntervalMs);
    const found = await compareMetricNames(sources, windows, {
      hold: (bytes) => request.lease.add(bytes),
      // A client's matchers are access control, so it is told only of series that were checked.
      trustsLists: request.scope.matchers.length === 0,
    });
    // Such a list lacks what remote read has just returned, so it proves nothing.
    const wrong = replicas.find((replica, i) => replica.tally.hasTargets && !sources[i].listsUp);
    if (wrong) throw new Error(`${wrong.backend.name}: its label API does not list up`);
    for (const [i, replica] of replicas.entries()) replica.tally.metrics = found.replicas[i];
    if (!found.isComplete) tally.metricsError = 'too many names differ to check them all';
  } catch (error) {
    tally.metricsError = messageOf(error);
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
  // A bound client is referred to the log for the cause.
  const { isBound, requestId } = request.caller;
  if (!tally.metricsError || !isBound) return;
  const fields = { set: tally.name, error: tally.metricsError, request_id: requestId };
  request.fleet.env.log.warn(fields, 'metric names could not be compared');
}

/** Reading `up` has had `timeouts.read` already, and the client is still waiting. */
function timeLimitOf(
  { config, deadlines }: RequestContext,
  set: SetPlan,
): { ms: number; message: string } {
  const ms = config.timeouts.read / 2;
  const groupMs = deadlines.remainingMs(set);
  return groupMs < ms
    ? { ms: groupMs, message: deadlineMessage(set) }
    : { ms, message: `no complete answer within ${formatDuration(ms)} (half of timeouts.read)` };
}

class ReplicaSource implements MetricSource {
  listsUp = false;
  readonly #request: RequestContext;
  readonly #replica: SelectedReplica;
  readonly #signal: AbortSignal;

  constructor(request: RequestContext, replica: SelectedReplica, signal: AbortSignal) {
    this.#request = request;
    this.#replica = replica;
    this.#signal = signal;
  }

  listNames(range: TimeRange): Promise<string[]> {
    return this.#ask(async (warnings) => {
      const request = this.#request;
      const plans = this.#plans(range);
      // Without matchers, a backend answers from its index alone.
      const selectsAll = this.#replica.selections.some(({ query }) => query.matchers.length === 0);
      const answer = await callApi(
        plans[0],
        { request, signal: this.#signal, warnings, limit: Infinity },
        valuesRoute(METRIC_NAME),
        selectsAll ? [] : plans.flatMap(labelSelectorsOf),
      );
      const isCut = answer.warnings.includes(TRUNCATED) || answer.headers[PARTIAL_HEADER];
      if (isCut) throw new Error('sent a truncated list');
      const [warning] = warnings;
      if (warning) throw new Error(`sent a list that may be partial (${answer.warnings[0]})`);
      const names = stringsOf(answer);
      this.listsUp ||= names.includes('up');
      // The caller charges for the names that it keeps. Each came with two quotes and a comma.
      request.lease.add(
        -HELD_PER_TEXT_BYTE * names.reduce((sum, { length }) => sum + length + 3, 0),
      );
      return names;
    });
  }

  listHistograms(): Promise<string[]> {
    return this.#ask(async (warnings) => {
      const call = { request: this.#request, signal: this.#signal, warnings };
      const [plan] = this.#plans(ALL_TIME);
      const answer = await callRoute(plan, call, 'metadata', new URLSearchParams()).catch(
        (error) => {
          // Many backends have no metadata, and a proxy may let only some routes pass.
          if (![isMissingRoute, isClosedRoute, isForeignAnswer].some((is) => is(error)))
            throw error;
        },
      );
      const isHistogram = (entry: { type?: unknown } | null): boolean =>
        entry?.type === 'histogram' || entry?.type === 'gaugehistogram';
      return Object.entries(answer?.data ?? {})
        .filter(([, entries]) => Array.isArray(entries) && entries.some(isHistogram))
        .map(([name]) => name);
    });
  }

  hasSamples(name: string, range: TimeRange): Promise<boolean> {
    return this.#ask(async (warnings) => {
      const call = { request: this.#request, signal: this.#signal, warnings, limit: 0 };
      for (const plan of this.#plans(range, { name: METRIC_NAME, op: '=', value: name }))
        if ((await firstSeriesOf(plan, call)).length > 0) return true;
      const [warning] = warnings;
      if (warning) throw new Error(`sent an answer that may be partial (${warning})`);
      return false;
    });
  }

  #plans(range: TimeRange, ...more: Matcher[]): ReplicaPlan[] {
    const { backend, selections } = this.#replica;
    return selections.map((resolved) => {
      const query = { range, matchers: [...more, ...resolved.query.matchers] };
      const queries = backendQueriesFor(backend, { ...resolved, query }, range);
      return { backend, queries, isCaller: false };
    });
  }

  async #ask<T>(call: (warnings: Set<string>) => Promise<T>): Promise<T> {
    try {
      return await call(new Set());
    } catch (cause) {
      const why = isMissingRoute(cause) ? 'has no label API' : messageOf(cause);
      throw new Error(`${this.#replica.backend.name}: ${why}`, { cause });
    }
  }
}

function labelSelectorsOf(plan: ReplicaPlan): Selectors {
  const selectors = selectorsOf(plan);
  if (!selectors) throw new Error('the selector has too many external labels for the label API');
  return selectors.map((matchers) => matchers.filter(({ name }) => name !== HOP_LABEL));
}
