import { decodeChunk } from '../chunk/decode.ts';
import { listChunks } from '../chunk/scan.ts';
import type { Config, StringMap } from '../config/types.ts';
import type { Decision } from '../dedup/decision.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Query } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Chunks, Series, SeriesStream } from '../model/series.ts';
import { isEmpty } from '../model/time.ts';
import type { Lease } from '../runtime/memory-budget.ts';
import type { ReadType } from '../telemetry/metrics.ts';
import type { SeriesOrBlock } from '../wasm/series-block.ts';
import type { Admission } from './admission.ts';
import { diagnoseEmpty } from './diagnosis.ts';
import { SetDownError } from './fanout/failover.ts';
import type { FanOut } from './fanout/fan-out.ts';
import { checkQueries } from './limits.ts';
import type { ReplicaCopy } from './merge/copies.ts';
import { mergeQuery, type QueryContext } from './merge/merge-query.ts';
import { type Plan, planRead, whyUnidentified } from './plan/plan.ts';
import { isEcho } from './plan/resolved-query.ts';
import type { Scope } from './plan/scope.ts';
import { CanceledError, type QueryLog } from './query-log.ts';
import { type Caller, Report } from './report.ts';

export interface ReadOptions {
  readonly caller: Caller;
  readonly type: ReadType;
  readonly scope: Scope;
  /** The client's headers that go on to the backends. */
  readonly headers: StringMap;
  readonly dedup: boolean;
}

/** Is shown the plan of a query and how each series was merged, to explain the answer. */
export interface Inspector {
  onPlan(plan: Plan): void;
  onSeries(series: Series, copies: readonly ReplicaCopy[], decision: Decision): void;
}

/** One client request, from admission to its log line. It keeps the config that it began with. */
export class Read {
  readonly config: Config;
  readonly report: Report;
  readonly lease: Lease;
  readonly options: ReadOptions;
  /** Aborted when the read must stop; the reason says why. */
  readonly signal: AbortSignal;
  readonly #abort = new AbortController();
  readonly #fleet: Fleet;
  readonly #admission: Admission;
  readonly #queryLog: QueryLog;
  /** Scratch space, which holds nothing between one series and the next. */
  readonly #samples = new Samples((bytes) => this.lease.borrow(bytes));
  #releaseSlot: (() => void) | undefined;
  #fanOut: FanOut | undefined;

  constructor(options: ReadOptions, fleet: Fleet, admission: Admission, queryLog: QueryLog) {
    this.options = options;
    this.config = fleet.env.config;
    this.report = new Report(options.caller, options.type);
    this.lease = fleet.env.budget.lease((error) => this.abort(error));
    this.signal = this.#abort.signal;
    this.#fleet = fleet;
    this.#admission = admission;
    this.#queryLog = queryLog;
    fleet.env.metrics.readStarted();
  }

  /** Takes note of the request's queries, and throws if they break a limit. */
  accept(queries: readonly Query[]): void {
    this.report.queries = queries;
    checkQueries(queries, this.config.limits, (bytes) => this.lease.add(bytes));
  }

  /** Chooses the backends for a query. The first call waits for a concurrency slot. */
  async plan(query: Query): Promise<Plan> {
    this.#releaseSlot ??= await this.#admission.enter(this.config, this.signal);
    const plan = await planRead(query, this.#fleet, this.options.scope, this.options.dedup);
    this.signal.throwIfAborted();
    for (const backend of plan.unidentified)
      this.report.backendAbsent(backend, whyUnidentified(backend));
    return plan;
  }

  /** The answer to one query. */
  series(query: Query, inspector?: Inspector): SeriesStream {
    return this.#answer(query, false, inspector) as SeriesStream;
  }

  /** Like `series`, but successive series that need no change may come as one block. */
  seriesAndBlocks(query: Query): SeriesStream<SeriesOrBlock> {
    // Matchers that a client is bound to are checked on each series.
    return this.#answer(query, this.options.scope.matchers.length === 0);
  }

  /** Decodes chunks of the answer for `use`. The samples are valid only during that call. */
  withSamples<T>(chunks: Chunks, use: (samples: Samples) => T): T {
    try {
      for (const chunk of listChunks(chunks)) decodeChunk(chunk, this.#samples);
      return use(this.#samples);
    } finally {
      this.#samples.clear();
    }
  }

  /**
   * Releases the concurrency slot while blocked on the client. PromQL opens all its streams before
   * it reads any, so keeping the slot could deadlock.
   */
  giveUpSlot(): void {
    this.#releaseSlot?.();
  }

  abort(reason: Error): void {
    if (reason instanceof CanceledError) this.#fanOut?.blameSilent();
    this.#abort.abort(reason);
    this.#fanOut?.close(false);
  }

  /** Frees all that the read holds and accounts for it. To be called once, however it went. */
  end(error?: unknown): void {
    this.#fanOut?.close(false);
    this.#releaseSlot?.();
    this.lease.release();
    this.#queryLog.record(this.report, error, this.config.timeouts.slow_read);
  }

  async *#answer(
    query: Query,
    inBlocks: boolean,
    inspector?: Inspector,
  ): SeriesStream<SeriesOrBlock> {
    // An echo is this gateway's own query, sent back by a backend that reads from it. It is answered
    // before admission, because the read that caused it holds a slot while it waits.
    if (isEcho(query, this.#fleet)) {
      this.#fleet.wasEchoed = true;
      return;
    }
    if (query.matchers.length === 0 || isEmpty(query.range)) return;
    const { stats } = this.report;
    const seriesBefore = stats.series;
    for (let mayReplan = true; ; mayReplan = false) {
      const plan = await this.plan(query);
      const plannedMs = performance.now();
      inspector?.onPlan(plan);
      try {
        yield* mergeQuery(plan, this.queryContext(), inBlocks, inspector?.onSeries);
      } catch (error) {
        if (!mayReplan || stats.series > seriesBefore) throw error;
        if (!(await this.#isWorthReplanning(error, plan, plannedMs))) throw error;
        continue;
      }
      if (stats.series === seriesBefore) {
        this.report.answeredEmpty = true;
        this.report.diagnosis ??= diagnoseEmpty(plan, this.options.type === 'explain');
      }
      return;
    }
  }

  /** Whether a plan failed because the fleet has changed. It waits for what a new plan needs. */
  async #isWorthReplanning(error: unknown, plan: Plan, plannedMs: number): Promise<boolean> {
    if (!(error instanceof SetDownError)) return false;
    if (!error.outdated) {
      const groups = plan.sets.map(({ group }) => group);
      return this.#fleet.findNewBackends(groups, plannedMs);
    }
    await Promise.all(
      this.#fleet.backends.map(({ refreshing, identified }) => identified && refreshing),
    );
    return true;
  }

  /** What it takes to open backend streams as part of this read. */
  queryContext(): QueryContext {
    return {
      env: this.#fleet.env,
      config: this.config,
      report: this.report,
      lease: this.lease,
      signal: this.signal,
      samples: this.#samples,
      headers: this.options.headers,
      scope: this.options.scope,
      onFanOut: (fanOut) => {
        this.#fanOut = fanOut;
      },
    };
  }
}
