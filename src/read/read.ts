import { decodeChunk } from '../chunk/decode.ts';
import { DEFAULT_SAMPLES_PER_CHUNK } from '../chunk/encode.ts';
import { listChunks } from '../chunk/scan.ts';
import type { Config, StringMap } from '../config/types.ts';
import type { Decision } from '../dedup/decision.ts';
import { type Chunking, Deduplicator } from '../dedup/deduplicator.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { orderWithout } from '../model/labels.ts';
import { type Query, wantsLabelsOnly } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Chunks, Series, SeriesStream } from '../model/series.ts';
import { isEmpty } from '../model/time.ts';
import type { Lease } from '../runtime/memory-budget.ts';
import type { ReadType } from '../telemetry/outcomes.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import type { Admission } from './admission.ts';
import { diagnoseEmpty } from './diagnosis.ts';
import { SetDownError } from './fanout/failover.ts';
import { FanOut } from './fanout/fan-out.ts';
import { checkQueries, checkStats } from './limits.ts';
import type { ReplicaCopy } from './merge/copies.ts';
import { Merge } from './merge/merge.ts';
import { setsOverlap } from './merge/overlap.ts';
import { LookupAllowance, UpLookups } from './merge/up-lookups.ts';
import { type Plan, planRead, silenceOf } from './plan/plan.ts';
import { isEcho } from './plan/resolved-query.ts';
import { isInScope, type Scope } from './plan/scope.ts';
import type { QueryLog } from './query-log.ts';
import { type Caller, Report } from './report.ts';

export interface ReadOptions {
  readonly caller: Caller;
  readonly type: ReadType;
  readonly scope: Scope;
  /** The client's headers that go on to the backends. */
  readonly headers: StringMap;
  readonly dedup: boolean;
}

/** Sees a query from the inside. */
export interface Inspector {
  onPlan(plan: Plan): void;
  onSeries(series: Series, copies: readonly ReplicaCopy[], decision?: Decision): void;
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
  readonly #lookupAllowance: LookupAllowance;
  #leave: (() => void) | undefined;
  #fanOut: FanOut | undefined;

  constructor(options: ReadOptions, fleet: Fleet, admission: Admission, queryLog: QueryLog) {
    this.options = options;
    this.config = fleet.env.config;
    this.report = new Report(options.caller, options.type);
    this.lease = fleet.env.budget.lease((error) => this.abort(error));
    this.signal = this.#abort.signal;
    this.#lookupAllowance = new LookupAllowance(this.config.timeouts);
    this.#fleet = fleet;
    this.#admission = admission;
    this.#queryLog = queryLog;
    fleet.env.metrics.readStarted();
  }

  /** Takes note of the request's queries, and throws if they break a limit. */
  accept(queries: readonly Query[]): void {
    this.report.queries = queries;
    checkQueries(queries, this.config.limits);
  }

  /** Waits for admission the first time. */
  async plan(query: Query): Promise<Plan> {
    this.#leave ??= await this.#admission.enter(this.config, this.signal);
    const plan = await planRead(query, this.#fleet, this.options.scope, this.options.dedup);
    this.signal.throwIfAborted();
    for (const backend of plan.unidentified) this.report.backendAbsent(backend, silenceOf(backend));
    return plan;
  }

  /** The answer to one query. */
  series(query: Query, inspector?: Inspector): SeriesStream {
    return this.#answer(query, false, inspector) as SeriesStream;
  }

  /** The same, with the series that need no change in runs where they can be. */
  seriesAndBlocks(query: Query): SeriesStream<Series | SeriesBlock> {
    // Matchers that a client is bound to are checked on each series.
    return this.#answer(query, this.options.scope.matchers.length === 0);
  }

  /** Lends out the samples of chunks that have been checked. */
  withSamples<T>(chunks: Chunks, use: (samples: Samples) => T): T {
    try {
      for (const chunk of listChunks(chunks)) decodeChunk(chunk, this.#samples);
      return use(this.#samples);
    } finally {
      this.#samples.clear();
    }
  }

  /** For a read that is waiting for its client, which may be waiting to open another. */
  giveUpSlot(): void {
    this.#leave?.();
  }

  abort(reason: Error): void {
    this.#abort.abort(reason);
    this.#fanOut?.close(false);
  }

  /** Frees all that the read holds and accounts for it. To be called once, however it went. */
  end(error?: unknown): void {
    this.#fanOut?.close(false);
    this.#leave?.();
    this.lease.release();
    this.#queryLog.record(this.report, error, this.config.timeouts.slow_read);
  }

  async *#answer(
    query: Query,
    inBlocks: boolean,
    inspector?: Inspector,
  ): SeriesStream<Series | SeriesBlock> {
    // Before admission: the read that set off an echo is holding a slot and waiting for it.
    if (query.matchers.length === 0 || isEmpty(query.range) || isEcho(query, this.#fleet)) return;
    const { stats } = this.report;
    const { series: seriesBefore, seriesOverruled: overruledBefore } = stats;
    for (let mayReplan = true; ; mayReplan = false) {
      const plan = await this.plan(query);
      inspector?.onPlan(plan);
      try {
        yield* this.#merge(plan, inBlocks, inspector);
      } catch (error) {
        const isOutdated = error instanceof SetDownError && error.outdated;
        if (!mayReplan || !isOutdated || stats.series > seriesBefore) throw error;
        await Promise.all(
          this.#fleet.backends.map(({ refreshing, identified }) => identified && refreshing),
        );
        continue;
      }
      if (stats.series === seriesBefore) {
        this.report.answeredEmpty = true;
        this.report.diagnosis ??= diagnoseEmpty(plan, stats.seriesOverruled - overruledBefore);
      }
      return;
    }
  }

  async *#merge(
    { resolved, sets }: Plan,
    inBlocks: boolean,
    inspector?: Inspector,
  ): SeriesStream<Series | SeriesBlock> {
    const { config, report, lease, signal, options } = this;
    const { stats } = report;
    const samples = this.#samples;
    const encodeOptions = chunkingOf(config, report.type);
    const nowMs = Date.now();
    const lookups = new UpLookups(resolved, this.#fleet.env, this.#lookupAllowance, {
      headers: options.headers,
      signal,
    });
    const usesUp =
      resolved.dedup && config.dedup.presence === 'leader' && !wantsLabelsOnly(resolved.query);
    const fanOut = new FanOut(
      sets,
      { lease, headers: options.headers, encodeOptions, samples },
      config.timeouts,
      report,
    );
    this.#fanOut = fanOut;
    const merge = new Merge(fanOut, {
      order: orderWithout(resolved.stripped),
      deduplicator: wantsLabelsOnly(resolved.query)
        ? undefined
        : new Deduplicator({
            query: resolved.query,
            nowMs,
            chunking: encodeOptions,
            stats,
            samples,
            upSamples: lookups.samples,
            hold: (bytes) => lease.add(bytes),
          }),
      lookups: usesUp ? lookups : undefined,
      stats,
      signal,
      admit: (labels) => isInScope(labels, options.scope),
      onMerged: inspector?.onSeries,
      onSeries: (copies) => {
        stats.series++;
        if (setsOverlap(copies)) stats.overlappingSeries++;
        checkStats(stats, config.limits);
      },
      onBlock: inBlocks
        ? ({ length }) => {
            stats.series += length;
            checkStats(stats, config.limits);
          }
        : undefined,
    });
    let whole = false;
    try {
      yield* merge.run();
      whole = true;
    } finally {
      fanOut.close(whole);
      lookups.close();
    }
  }
}

/** The settings for chunks apply only where chunks go out. */
function chunkingOf({ chunks }: Config, type: ReadType): Chunking {
  const size = type === 'streamed' ? chunks.samples_per_chunk : undefined;
  return {
    samplesPerChunk: size ?? DEFAULT_SAMPLES_PER_CHUNK,
    maxBytes: type === 'streamed' ? chunks.max_bytes : Infinity,
    reencodeAll: size !== undefined,
  };
}
