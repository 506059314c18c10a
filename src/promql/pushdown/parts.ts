// Evaluates one aggregation in parts, at the replicas and at the reader.
import { setTimeout as sleep } from 'node:timers/promises';
import { StatusError } from '../../backend/errors.ts';
import type { Backend } from '../../fleet/backend.ts';
import { anyOf, type Matcher, noneOf } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { fleetQuerier } from '../../read/compose.ts';
import { nonEmpty } from '../../read/plan/backend-queries.ts';
import type { ReplicaPlan, SetPlan } from '../../read/plan/plan.ts';
import type { Scope } from '../../read/plan/resolved-query.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { RequestContext } from '../../read/request.ts';
import type { PushdownOutcome } from '../../telemetry/metrics.ts';
import type { ReaderLink } from '../reader/link.ts';
import type { ReaderAddress } from '../reader/reader.ts';
import type { Aggregation } from './aggregations.ts';
import { type Gaps, keepOnly } from './gaps.ts';
import { NotPushedError } from './not-pushed.ts';
import { checkApart, judgeSet, type Pushable } from './pushable.ts';
import { formOf, type Result, resultOf } from './results.ts';
import { editedLabels, findSelections, matchersFor, type Selection } from './selection.ts';
import { type Run, type Steps, splitIntoRuns, type Window } from './split.ts';

/** A replica whose query API has failed is given no part for this long. */
const PASS_OVER_MS = 60_000;
const passedOverUntil = new WeakMap<Backend, number>();

/** A result for each of the aggregation's `partOperators`. */
export type Part = readonly Result[];

export interface Tools {
  readonly link: ReaderLink;
  readonly reader: ReaderAddress;
  readonly gaps: Gaps;
}

export class Evaluation {
  readonly #aggregation: Aggregation;
  readonly #steps: Steps;
  readonly #window: Window;
  readonly #query: Query;
  readonly #request: RequestContext;
  readonly #tools: Tools;
  readonly #running = new Set<RequestContext>();
  #hasEnded = false;

  constructor(aggregation: Aggregation, steps: Steps, request: RequestContext, tools: Tools) {
    const { matchers, offsetMs, rangeMs = tools.reader.lookbackMs } = aggregation;
    const lastMs = steps.startMs + (steps.count - 1) * steps.stepMs;
    this.#aggregation = aggregation;
    this.#steps = steps;
    this.#window = { fromMs: offsetMs + rangeMs, toMs: offsetMs };
    this.#query = {
      matchers,
      range: { startMs: steps.startMs - offsetMs - rangeMs, endMs: lastMs - offsetMs },
    };
    this.#request = request;
    this.#tools = tools;
  }

  /** Together the parts hold each selected series once at each step. Throws if the ordinary path is to be taken. */
  async run(): Promise<Part[]> {
    try {
      const selections = await this.#within((request) => {
        request.accept([this.#query]);
        return findSelections(this.#query, this.#tools.reader, request);
      });
      const edited = editedLabels(selections, this.#request);
      if (edited.includes('instance') || edited.includes('job'))
        throw new NotPushedError('no_target');
      const judged = await Promise.all(
        selections.map((selection) => this.#judge(selection, edited)),
      );
      const pushable = judged.filter((each) => typeof each === 'object');
      const obstacles = judged.filter((each) => typeof each === 'string');
      if (pushable.length === 0 && obstacles.length > 0) throw new NotPushedError(obstacles[0]);
      const whole = selections
        .filter((_, i) => typeof judged[i] === 'string')
        .map(({ set }) => set);
      checkApart(
        pushable.map(({ set }) => set),
        whole,
        edited,
      );
      const parts = await Promise.all([
        ...pushable.map((each) => this.#evaluateSet(each)),
        Promise.all(whole.map((set) => this.#atReader(set, this.#steps))),
      ]);
      return parts.flat();
    } finally {
      this.#hasEnded = true;
      for (const request of this.#running) request.abort(new NotPushedError('error'));
    }
  }

  async #judge(
    selection: Selection,
    edited: readonly string[],
  ): Promise<Pushable | PushdownOutcome | undefined> {
    const { range } = this.#query;
    const judged = await judgeSet(selection, {
      range: { ...range, endMs: range.endMs + 1 },
      edited,
      gaps: this.#tools.gaps,
      within: (work, scope) => this.#within(work, scope),
    });
    if (typeof judged !== 'object') return judged;
    const usable = usableIn(judged.set);
    if (usable.length === 0) return 'no_api';
    return this.#runsOf(judged, usable) ? judged : 'gaps';
  }

  /** Unset if none of these replicas would get a run. */
  #runsOf({ set, targets }: Pushable, usable: readonly ReplicaPlan[]): Run[] | undefined {
    const positions = usable.map((replica) => set.replicas.indexOf(replica));
    const runs =
      usable.length > 0 ? splitIntoRuns(this.#steps, this.#window, targets, positions) : undefined;
    return runs?.some(({ replica }) => replica !== undefined) ? runs : undefined;
  }

  /** If a replica fails its part, or straggles with it, the set is split anew among the others. */
  async #evaluateSet(pushable: Pushable): Promise<Part[]> {
    const { set, unverified } = pushable;
    const running: ReplicaPlan[] = [];
    const failed: ReplicaPlan[] = [];
    const evaluateRun = ({ steps, replica: position, leftOut }: Run): Promise<Part>[] => {
      if (position === undefined) return [this.#atReader(set, steps)];
      const replica = set.replicas[position];
      const instances = [...unverified, ...leftOut];
      running.push(replica);
      const most = this.#atReplica(set, replica, steps, instances);
      most.then(
        () => running.splice(running.indexOf(replica), 1),
        () => failed.push(replica),
      );
      return instances.length > 0
        ? [most, this.#atReader(set, steps, [anyOf('instance', instances)])]
        : [most];
    };
    const without = async (replicas: readonly ReplicaPlan[]): Promise<Part[]> => {
      const runs = this.#runsOf(
        pushable,
        usableIn(set).filter((replica) => !replicas.includes(replica)),
      );
      if (!runs) throw new NotPushedError('no_api');
      return Promise.all(runs.flatMap(evaluateRun));
    };
    const first = without([]);
    const waited = new AbortController();
    const straggled = sleep(this.#request.config.timeouts.straggler, undefined, {
      signal: waited.signal,
    });
    const parts = await Promise.race([first, straggled])
      .catch((error) => {
        // A peer's results would meet the same obstacle.
        if (error instanceof NotPushedError || failed.length === 0) throw error;
      })
      .finally(() => waited.abort());
    if (parts) return parts;
    const troubled = failed.length > 0 ? failed : running;
    return troubled.length > 0 ? Promise.any([first, without(troubled)]) : first;
  }

  #atReplica(
    set: SetPlan,
    replica: ReplicaPlan,
    steps: Steps,
    leftOut: readonly string[],
  ): Promise<Part> {
    const { backend } = replica;
    const matchers = [
      ...nonEmpty(matchersFor(replica)),
      ...(leftOut.length > 0 ? [noneOf('instance', leftOut)] : []),
    ];
    const external = new Map(
      [...backend.setLabels].filter(([name]) => this.#aggregation.keeps(name)),
    );
    const { timeouts, query } = this.#request.config;
    // The ordinary path must still have time if this fails.
    const timeoutMs =
      Math.min(timeouts.read, query.timeout ?? Infinity, set.timeoutMs ?? Infinity) / 2;
    return this.#forEachOperator(async (operator, request) => {
      const form = formOf(this.#aggregation.part(operator, matchers), steps);
      form.set('lookback_delta', `${this.#tools.reader.lookbackMs}ms`);
      const { signal, headers, lease, place } = request;
      const stopWaiting = place?.startWaiting();
      const received = { backend: backend.name, bytes: 0 };
      this.#request.report.backends.push(received);
      try {
        const options = {
          form,
          signal,
          headers,
          timeoutMs,
          charge: (bytes: number) => lease.add(bytes),
          onBytes(bytes: number) {
            received.bytes += bytes;
            backend.metrics.received(bytes);
          },
        };
        return resultOf(await backend.client.api('query_range', options), steps, external);
      } catch (error) {
        const isAboutQuery =
          error instanceof NotPushedError ||
          (error instanceof StatusError && [400, 422].includes(error.status));
        if (!isAboutQuery && !signal.aborted)
          passedOverUntil.set(backend, Date.now() + PASS_OVER_MS);
        throw error;
      } finally {
        stopWaiting?.();
      }
    });
  }

  /** The reader evaluates a part on one set's deduplicated samples. */
  #atReader(set: SetPlan, steps: Steps, only: readonly Matcher[] = []): Promise<Part> {
    const source: SeriesSource = {
      select: (query, request, options) =>
        fleetQuerier.select({ ...query, matchers: [...query.matchers, ...only] }, request, {
          ...options,
          onPlan: (plan) => keepOnly(plan, set),
        }),
    };
    return this.#forEachOperator(async (operator, request) => {
      const form = formOf(this.#aggregation.part(operator, this.#aggregation.matchers), steps);
      const answer = await this.#tools.link.evaluate(form, request, source);
      // A set that is lost halfway would leave some of its parts in the answer, and others not.
      if (request.report.children.some(({ missing }) => missing.size > 0))
        throw new NotPushedError('error');
      return resultOf(answer, steps, new Map());
    });
  }

  #forEachOperator(
    evaluate: (operator: string, request: RequestContext) => Promise<Result>,
  ): Promise<Part> {
    const { partOperators } = this.#aggregation;
    return Promise.all(
      partOperators.map((operator) => this.#within((request) => evaluate(operator, request))),
    );
  }

  /** Gives `work` a context whose reads count as the query's, but whose failure does not fail the query. */
  async #within<T>(work: (request: RequestContext) => Promise<T>, scope?: Scope): Promise<T> {
    if (this.#hasEnded) throw new NotPushedError('error');
    const request = this.#request.child('metadata', scope);
    this.#running.add(request);
    try {
      return await work(request);
    } finally {
      this.#running.delete(request);
      this.#request.report.children.push(...request.report.children);
      request.end();
    }
  }
}

function usableIn({ replicas }: SetPlan): ReplicaPlan[] {
  return replicas.filter(({ backend }) => (passedOverUntil.get(backend) ?? 0) < Date.now());
}
