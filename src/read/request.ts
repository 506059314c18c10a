import { decodeChunk } from '../chunk/decode.ts';
import { listChunks } from '../chunk/scan.ts';
import type { ClientLimits, Config, StringMap } from '../config/types.ts';
import type { Backend } from '../fleet/backend.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { BadRequestError, LimitError } from '../model/errors.ts';
import type { Query } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Chunks } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';
import type { Lease, MemoryBudget } from '../runtime/memory-budget.ts';
import type { ReadType } from '../telemetry/metrics.ts';
import type { Admission, Leave } from './admission.ts';
import { GroupDeadlines } from './fanout/straggler.ts';
import { checkQueries, checkRange } from './limits.ts';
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
  readonly clientLimits?: ClientLimits;
  /** True takes every group for optional, and false for required. Unset leaves it to the config. */
  readonly partialResponse?: boolean;
  /** The ruler's reads have memory of their own, and do not queue. */
  readonly isForRule?: boolean;
}

/** A PromQL query's place at the reader. */
export interface Place {
  /** Is called when a read waits for a backend, and returns what to call when that wait is over. */
  startWaiting(): () => void;
  /** Waits until the query has its place again, if it gave that up. */
  resume(): Promise<void>;
  release(): void;
}

/** What the gateway lends to a request. A reload replaces the fleet, but not under a running request. */
export interface Shared {
  readonly fleet: Fleet;
  readonly budget: MemoryBudget;
  /** Unset for reads that have a share of their own, and so need not queue. */
  readonly admission?: Admission;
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
  readonly clientLimits: ClientLimits | undefined;
  partialResponse: boolean | undefined;
  /** The request that the client sent: this one, or the PromQL query that this read is for. */
  readonly root: RequestContext;
  place: Place | undefined;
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
  /** Each is called on an abort, and at the end. A listener on `signal` would cost a small read more. */
  readonly #onStop = new Set<(reason: unknown) => void>();
  #leave: Leave | undefined;
  #leaveAsClient: Leave | undefined;

  constructor(options: RequestOptions, type: ReadType, shared: Shared, parent?: RequestContext) {
    this.caller = options.caller;
    this.scope = options.scope;
    this.headers = options.headers;
    this.dedup = options.dedup;
    this.clientLimits = options.clientLimits;
    this.partialResponse = options.partialResponse;
    this.root = parent ?? this;
    this.place = parent?.place;
    this.fleet = shared.fleet;
    this.config = shared.fleet.env.config;
    this.report = new Report(options.caller, type);
    const limit = options.clientLimits?.memory;
    const allowance =
      parent?.lease.allowance ??
      (limit ? { client: this.caller.client, limit, used: 0 } : undefined);
    this.lease = shared.budget.lease((error) => this.abort(error), allowance);
    this.signal = this.#abort.signal;
    this.deadlines = parent?.deadlines ?? new GroupDeadlines();
    this.stragglers = parent?.stragglers ?? new Set();
    this.#shared = shared;
    shared.queryLog.begin(this.report, !parent);
  }

  /** The context of a read that this request has caused. */
  child(type: ReadType, scope?: Scope): RequestContext {
    const child = new RequestContext(scope ? { ...this, scope } : this, type, this.#shared, this);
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
    for (const { range } of queries) this.#checkRange(range);
  }

  /** Throws if the range of a PromQL query is over the client's own limit, whatever it reads. */
  acceptRange(range: TimeRange): void {
    if (this.clientLimits?.range !== undefined) this.#checkRange(range);
  }

  /** Throws if the answer so far is over a limit. A client's own limit counts over a whole query. */
  checkSize(): void {
    for (const limit of ['series', 'samples'] as const) {
      const own = this.clientLimits?.[limit];
      const most = own ?? this.config.limits[limit];
      if ((own ? this.root.report.total(limit) : this.report.stats[limit]) <= most) continue;
      const cause = `the answer has more than ${most} ${limit}`;
      throw new LimitError(limit, cause, 422, own ? this.caller.client : undefined);
    }
  }

  /** Takes the parameter `partial_response`. */
  choosePartial(text: string | undefined): void {
    if (text && !/^(true|t|1|false|f|0)$/i.test(text))
      throw new BadRequestError('partial_response must be true or false');
    if (text) this.partialResponse = /^[t1]/i.test(text);
  }

  /** The first call waits for a place among the client's `limits.concurrent_reads`. */
  async admitClient(): Promise<void> {
    const { client = '' } = this.caller;
    const most = this.clientLimits?.concurrent_reads;
    if (most === undefined || this.root !== this) return;
    this.#leaveAsClient ??= await this.#queued(
      this.#shared.admission?.enterAs(client, most, this.config, this.signal),
    );
  }

  /** The first call waits for that, and then for a place among all the reads. */
  async admit(): Promise<void> {
    if (this.clientLimits) await this.admitClient();
    this.#leave ??= await this.#queued(this.#shared.admission?.enter(this.config, this.signal));
  }

  /**
   * Gives up those places while blocked on the client. PromQL opens all its streams before it reads any,
   * so keeping them could deadlock.
   */
  giveUpPlace(): void {
    this.#leave?.();
    this.#leaveAsClient?.();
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
    this.giveUpPlace();
    this.lease.release();
    this.report.succeeded = error === undefined;
    this.#shared.queryLog.record(this.report, error, this.config.timeouts.slow_read);
    // The reader cancels reads that it no longer needs, which is no failure of the query.
    if (this.root !== this && error instanceof Error && !(error instanceof CanceledError))
      this.root.abort(error);
  }

  #checkRange(range: TimeRange): void {
    const own = this.clientLimits?.range;
    checkRange(range, own ?? this.config.limits.range, own ? this.caller.client : undefined);
  }

  async #queued(entering: Promise<Leave> | undefined): Promise<Leave | undefined> {
    const { report } = this.root;
    const startedMs = performance.now();
    report.isQueued = true;
    try {
      return await entering;
    } finally {
      report.isQueued = false;
      report.queuedMs += performance.now() - startedMs;
    }
  }

  #stop(): void {
    for (const stop of this.#onStop) {
      this.#onStop.delete(stop);
      stop(this.signal.reason);
    }
  }
}
