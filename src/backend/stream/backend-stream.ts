import type { IncomingHttpHeaders } from 'node:http';
import type { EncodeOptions } from '../../chunk/encode.ts';
import type { Limits, StringMap } from '../../config/types.ts';
import { type Query, wantsLabelsOnly } from '../../model/query.ts';
import type { Samples } from '../../model/samples.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { BackendMetrics } from '../../telemetry/metrics.ts';
import { PARTIAL_FRAME_HEADERS } from '../../wire/frames.ts';
import type { Edits } from '../../wire/labels.ts';
import { encodeRequest, REQUEST_HEADERS } from '../../wire/request.ts';
import type { Exchange, Receiver, Request } from '../client/exchange.ts';
import { asBackendError, BackendError } from '../errors.ts';
import { type BackendLabels, LabelChangeCheck } from './label-change-check.ts';
import type { ReadSlots, Stream } from './read-slots.ts';
import { openReply, type Reply } from './reply.ts';
import { type IntakeOptions, SeriesIntake } from './series-intake.ts';
import type { SeriesQueue } from './series-queue.ts';
import type { BackendSeries } from './sorter.ts';

/** How far a stream reads ahead of the merge; less when memory is short, so that more reads fit. */
const WINDOW_BYTES = 256 * 1024;
const TIGHT_WINDOW_BYTES = 32 * 1024;
/** Larger pieces of a body make longer series blocks. */
const LARGE_PIECE_BYTES = 192 * 1024;

/** What a stream needs of the backend that it reads from. */
export interface StreamBackend extends BackendLabels {
  readonly slots: ReadSlots;
  readonly limits: Limits;
  readonly isGateway: boolean;
  readonly metrics: BackendMetrics;
  readonly health: { answered(latencyMs: number): void };
}

/** One query to one backend, and how the series of its reply are edited and ordered. */
export interface BackendQuery extends IntakeOptions {
  readonly query: Query;
  /** `rules`, encoded for the WebAssembly module. */
  readonly edits: Edits;
  /** If false, a backend that is itself a gateway is told to keep its replicas apart. */
  readonly dedup: boolean;
}

/** What the streams of one query share. */
export interface StreamContext {
  readonly lease: Lease;
  readonly headers: StringMap;
  readonly encodeOptions: EncodeOptions;
  readonly samples: Samples;
  /** Called when a stream has had data, ended or failed. It must not call a stream synchronously. */
  readonly notify: (failed: boolean) => void;
  /** Called if the backend is a gateway, and reports that its answer lacks groups. */
  readonly onPartial?: (backend: string, groups: string) => void;
}

/**
 * One backend's reply to one query, as a queue of complete series with edited labels, in output order.
 *
 *   Exchange -> Reply (parses the body) -> SeriesIntake (labels, order) -> SeriesQueue -> the merge
 *
 * This class joins those parts and pauses the download while the queue is full. A stream either
 * ends, which means that the reply was complete, or fails with `error`.
 */
export class BackendStream implements Receiver, Stream {
  readonly startedMs = performance.now();
  /** When the current pause began. */
  pausedMs: number | undefined;
  error: BackendError | undefined;
  receivedBytes = 0;
  readonly #backend: StreamBackend;
  readonly #context: StreamContext;
  readonly #edits: Edits;
  readonly #intake: SeriesIntake;
  readonly #labelChange: LabelChangeCheck;
  readonly #exchange: Exchange;
  #reply: Reply | undefined;
  #totalPausedMs = 0;
  #silentSinceMs = this.startedMs;
  #stoppedMs: number | undefined;
  /** Set while it reads past its window, to free one of the backend's read slots. */
  #draining = false;
  #complete = false;
  #closed = false;

  constructor(backend: StreamBackend, backendQuery: BackendQuery, context: StreamContext) {
    this.#backend = backend;
    this.#context = context;
    this.#edits = backendQuery.edits;
    this.#labelChange = new LabelChangeCheck(backend, context.headers, (error) =>
      error ? this.fail(error) : context.notify(false),
    );
    const { series_bytes } = backend.limits;
    this.#intake = new SeriesIntake(backendQuery, series_bytes, context.lease, this.#labelChange);
    backend.slots.requested(this);
    this.#exchange = backend.client.send(requestOf(backend, backendQuery, context.headers), this);
  }

  get receivedSeries(): number {
    return this.#intake.receivedSeries;
  }

  /** The next series. Unset if none has come, or while the backend's external labels are rechecked. */
  get head(): BackendSeries | undefined {
    return this.#labelChange.pending ? undefined : this.#intake.queue.head;
  }

  /**
   * For the merge to fetch a series that it saw as `head`. Unlike `head`, the queue still shows
   * that series if a later one has since started a recheck of the external labels.
   */
  get queue(): Pick<SeriesQueue, 'head' | 'blockLength' | 'peekBlock'> {
    return this.#intake.queue;
  }

  /** Whether every series has been taken. */
  get ended(): boolean {
    return this.#complete && !this.#labelChange.pending && this.#intake.queue.isEmpty;
  }

  get pieceBytes(): number | undefined {
    return this.#context.lease.budget.hasSpare ? LARGE_PIECE_BYTES : undefined;
  }

  get answered(): boolean {
    return this.#reply !== undefined;
  }

  get streamed(): boolean {
    return this.#reply?.streamed ?? false;
  }

  /** The answer is all here, and any further wait is our own decoding. */
  get downloaded(): boolean {
    return this.#stoppedMs !== undefined;
  }

  /** The download pauses when the queue is larger than this, and resumes at half of it. */
  get #windowBytes(): number {
    return this.#context.lease.budget.hasSpare ? WINDOW_BYTES : TIGHT_WINDOW_BYTES;
  }

  /** How long the backend has taken so far, not counting pauses. */
  activeMs(nowMs: number): number {
    return (this.#stoppedMs ?? this.pausedMs ?? nowMs) - this.startedMs - this.#totalPausedMs;
  }

  /** How long the backend has sent nothing, not counting a pause. */
  silentMs(nowMs: number): number {
    return this.downloaded || this.pausedMs !== undefined ? 0 : nowMs - this.#silentSinceMs;
  }

  /** Removes the head, or the first `count` series of a block. */
  shift(count = 1): void {
    this.#intake.charge(-this.#intake.queue.shift(count));
    if (this.pausedMs !== undefined && this.#intake.queue.bytes < this.#windowBytes / 2)
      this.#resume();
  }

  drain(): void {
    this.#draining = true;
    this.#resume();
  }

  /** Cancels the request if it is still open, and frees all that the stream holds. */
  close(): void {
    if (this.#closed) return;
    this.#stopDownload();
    this.#closed = true;
    this.#complete = false;
    this.#intake.close();
  }

  fail(error: BackendError): void {
    if (this.#closed) return;
    // Series look out of order if the external labels have changed, which is not the backend's fault.
    const labelsChanged = error.fault === 'order' && this.#labelChange.hasStarted;
    this.error = labelsChanged
      ? new BackendError('labels', error.message, { blameless: true })
      : this.#exchange.explain(error);
    this.close();
    this.#context.notify(true);
  }

  onStart(_status: number, headers: IncomingHttpHeaders): void {
    const { encodeOptions, samples } = this.#context;
    this.#silentSinceMs = performance.now();
    this.#backend.slots.answered(this);
    this.#backend.health.answered(performance.now() - this.startedMs);
    this.#reply = openReply(headers, {
      encodeOptions,
      samples,
      maxFrameBytes: this.#backend.limits.frame_bytes,
      charge: (bytes) => this.#intake.charge(bytes),
      isClosed: () => this.#closed,
      edits: this.#edits,
      onSeries: (series) => this.#intake.add(series),
      onPartial: (groups) => this.#context.onPartial?.(this.#backend.client.target.name, groups),
      onBlock: (block, follows) => this.#intake.addBlock(block, follows),
    });
    // A sampled reply is in no reliable order.
    if (!this.#reply.streamed) this.#intake.sorter.sortAll = true;
  }

  onData(piece: Uint8Array): void {
    this.receivedBytes += piece.length;
    this.#silentSinceMs = performance.now();
    this.#reply?.push(piece);
    if (this.#intake.queue.bytes > this.#windowBytes) {
      this.#draining &&= this.#backend.slots.wantsDrain;
      if (!this.#draining) this.#pause();
    }
    this.#context.notify(false);
  }

  onEnd(): void {
    const decoding = this.#reply?.end();
    this.#stopDownload();
    if (!decoding) this.#finish();
    decoding?.then(
      () => this.#finish(),
      (error) => this.fail(asBackendError(error)),
    );
  }

  onError(error: BackendError): void {
    this.fail(error);
  }

  #finish(): void {
    if (this.#closed) return;
    try {
      this.#intake.sorter.end();
      this.#complete = true;
      this.#context.notify(false);
    } catch (error) {
      this.fail(asBackendError(error));
    }
  }

  #pause(): void {
    this.pausedMs ??= performance.now();
    this.#exchange.pause();
  }

  #resume(): void {
    if (this.pausedMs === undefined) return;
    this.#silentSinceMs = performance.now();
    this.#totalPausedMs += this.#silentSinceMs - this.pausedMs;
    this.pausedMs = undefined;
    this.#exchange.resume();
  }

  /** Stops the clock, and cancels the request if it is still open. */
  #stopDownload(): void {
    if (this.downloaded) return;
    this.#stoppedMs = this.pausedMs ?? performance.now();
    this.pausedMs = undefined;
    this.#exchange.cancel();
    this.#backend.slots.closed(this);
    this.#backend.metrics.requested(this.activeMs(0) / 1000, this.receivedBytes);
  }
}

function requestOf(
  backend: StreamBackend,
  { query, dedup }: BackendQuery,
  clientHeaders: StringMap,
): Request {
  let path = backend.client.target.readPath;
  if (!dedup && backend.isGateway) path += `${path.includes('?') ? '&' : '?'}dedup=false`;
  // Prometheus sends all the chunks in a streamed reply, even where only labels are wanted.
  const body = encodeRequest(query, wantsLabelsOnly(query) ? ['samples'] : ['streamed', 'samples']);
  const headers = Object.assign({}, clientHeaders, REQUEST_HEADERS, PARTIAL_FRAME_HEADERS);
  return { method: 'POST', path, headers, body };
}
