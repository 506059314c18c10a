import { decodeChunk } from '../chunk/decode.ts';
import { listChunks } from '../chunk/scan.ts';
import type { Config, StringMap } from '../config/types.ts';
import type { Backend } from '../fleet/backend.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Query } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Chunks } from '../model/series.ts';
import type { Lease } from '../runtime/memory-budget.ts';
import type { ReadType } from '../telemetry/metrics.ts';
import type { Admission } from './admission.ts';
import { GroupDeadlines } from './fanout/straggler.ts';
import { checkQueries } from './limits.ts';
import type { Scope } from './plan/resolved-query.ts';
import type { QueryLog } from './query-log.ts';
import { type Caller, CanceledError, Report } from './report.ts';

/** Who asks, and how. The reads of a PromQL query have the query's. */
export interface RequestOptions {
  readonly caller: Caller;
  readonly scope: Scope;
  /** The client's headers that go on to the backends. */
  readonly headers: StringMap;
  readonly dedup: boolean;
}

/** What the gateway lends to a request. A reload replaces the fleet, but not under a running request. */
export interface Shared {
  readonly fleet: Fleet;
  readonly admission: Admission;
  readonly queryLog: QueryLog;
}

/**
 * One client request, from its first byte to its log line. The reads that a PromQL query causes are
 * its children: they share its deadlines, end when it ends, and fail it when one of them fails.
 */
export class RequestContext implements RequestOptions {
  readonly caller: Caller;
  readonly scope: Scope;
  readonly headers: StringMap;
  readonly dedup: boolean;
  readonly fleet: Fleet;
  readonly config: Config;
  readonly report: Report;
  /** Its share of the memory budget. */
  readonly lease: Lease;
  /** Aborted when the request must stop; the reason says why. */
  readonly signal: AbortSignal;
  readonly deadlines: GroupDeadlines;
  /** The replicas that it has stopped waiting for. Its later reads do not wait for them again. */
  readonly stragglers: Set<Backend>;
  /** Scratch space, which holds nothing between one series and the next. */
  readonly samples = new Samples((bytes) => this.lease.borrow(bytes));
  /** The part of the lease that its queries take. */
  queryBytes = 0;
  readonly #abort = new AbortController();
  readonly #shared: Shared;
  readonly #parent: RequestContext | undefined;
  /** Each is called on an abort, and at the end. A listener on `signal` would cost a small read more. */
  readonly #onStop = new Set<(reason: unknown) => void>();
  #leave: (() => void) | undefined;

  constructor(options: RequestOptions, type: ReadType, shared: Shared, parent?: RequestContext) {
    this.caller = options.caller;
    this.scope = options.scope;
    this.headers = options.headers;
    this.dedup = options.dedup;
    this.fleet = shared.fleet;
    this.config = shared.fleet.env.config;
    this.report = new Report(options.caller, type);
    this.lease = shared.fleet.env.budget.lease((error) => this.abort(error));
    this.signal = this.#abort.signal;
    this.deadlines = parent?.deadlines ?? new GroupDeadlines();
    this.stragglers = parent?.stragglers ?? new Set();
    this.#shared = shared;
    this.#parent = parent;
    shared.fleet.env.metrics.readStarted();
  }

  /** The context of a read that this request has caused. */
  child(type: ReadType): RequestContext {
    const child = new RequestContext(this, type, this.#shared, this);
    this.report.children.push(child.report);
    const stop = (): void => child.abort(new CanceledError('its query has ended'));
    if (this.signal.aborted) stop();
    else child.whenStopped(this.whenStopped(stop));
    return child;
  }

  /** Takes note of the request's queries, and throws if they break a limit. */
  accept(queries: readonly Query[]): void {
    this.report.queries = queries;
    checkQueries(queries, this.config.limits, (bytes) => this.lease.add(bytes));
    this.queryBytes = this.lease.bytes;
  }

  /** The first call waits for a place among `limits.concurrent_reads`. */
  async admit(): Promise<void> {
    this.#leave ??= await this.#shared.admission.enter(this.config, this.signal);
  }

  /**
   * Gives up that place while blocked on the client. PromQL opens all its streams before it reads any,
   * so keeping the place could deadlock.
   */
  giveUpPlace(): void {
    this.#leave?.();
  }

  /** Decodes chunks of the answer for `use`. The samples are valid only during that call. */
  withSamples<T>(chunks: Chunks, use: (samples: Samples) => T): T {
    try {
      for (const chunk of listChunks(chunks)) decodeChunk(chunk, this.samples);
      return use(this.samples);
    } finally {
      this.samples.clear();
    }
  }

  /** Calls `stop` once, when the request is aborted or ends. Returns a function that cancels that. */
  whenStopped(stop: (reason: unknown) => void): () => void {
    this.#onStop.add(stop);
    return () => this.#onStop.delete(stop);
  }

  abort(reason: Error): void {
    this.#abort.abort(reason);
    this.#stop();
  }

  /** Frees all that the request holds and accounts for it. To be called once, however it went. */
  end(error?: unknown): void {
    this.#stop();
    this.#leave?.();
    this.lease.release();
    this.report.succeeded = error === undefined;
    this.#shared.queryLog.record(this.report, error, this.config.timeouts.slow_read);
    // The reader cancels reads that it no longer needs, which is no failure of the query.
    if (error instanceof Error && !(error instanceof CanceledError)) this.#parent?.abort(error);
  }

  #stop(): void {
    for (const stop of this.#onStop) {
      this.#onStop.delete(stop);
      stop(this.signal.reason);
    }
  }
}
