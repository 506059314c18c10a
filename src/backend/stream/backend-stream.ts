import type { IncomingHttpHeaders } from 'node:http';
import type { EncodeOptions } from '../../chunk/encode.ts';
import type { StringMap } from '../../config/types.ts';
import type { LabelOrder, Labels } from '../../model/labels.ts';
import { type Query, wantsLabelsOnly } from '../../model/query.ts';
import type { Samples } from '../../model/samples.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import { MAX_BLOCK_BYTES, type SeriesBlock } from '../../wasm/series-block.ts';
import { splitEncoded } from '../../wire/chunked.ts';
import type { Edits } from '../../wire/labels.ts';
import { encodeRequest, REQUEST_HEADERS } from '../../wire/request.ts';
import type { ParsedSeries } from '../../wire/series-reader.ts';
import type { Exchange, Receiver } from '../client/exchange.ts';
import { asBackendError, BackendError } from '../errors.ts';
import type { LabelRule } from '../label-policy.ts';
import { ExternalLabelFilter, type OwnValueHandler } from './external-label-filter.ts';
import { LabelChangeCheck } from './label-change-check.ts';
import type { Stream } from './read-slots.ts';
import { openReply, type Reply } from './reply.ts';
import { SeriesQueue } from './series-queue.ts';
import { type BackendSeries, Sorter } from './sorter.ts';
import type { StreamSource } from './stream-source.ts';

/** How far a feed reads ahead of the merge; less when memory is short, so that more reads fit. */
const WINDOW_BYTES = 256 * 1024;
const TIGHT_WINDOW_BYTES = 32 * 1024;
const BLOCK_BYTES = 192 * 1024;
/** What the objects around the bytes take, once a series is unpacked. */
const SERIES_OVERHEAD_BYTES = 448;
const CHUNK_OVERHEAD_BYTES = 208;
/** Two tags, a size and an encoding. */
const MIN_CHUNK_BYTES = 4;

function costOf(bytes: number, chunks: number): number {
  return bytes + SERIES_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES * chunks;
}

/** One request to one backend, and what to make of its series. */
export interface BackendQuery {
  readonly query: Query;
  readonly rules: readonly LabelRule[];
  /** The same rules, for the kernel. */
  readonly edits: Edits;
  readonly order: LabelOrder;
  readonly sortAll: boolean;
  readonly dedup: boolean;
}

/** What the feeds of one read share. */
export interface StreamContext {
  readonly lease: Lease;
  readonly headers: StringMap;
  readonly encodeOptions: EncodeOptions;
  readonly samples: Samples;
  /** Called when a feed has had data, ended or failed. It must not touch feeds there and then. */
  readonly notify: (failed: boolean) => void;
}

/**
 * A backend's answer as a queue of whole series, relabelled and in output order. It stops reading
 * while the queue is full. It has ended only if the answer was whole.
 */
export class BackendStream implements Receiver, Stream {
  readonly startedMs = performance.now();
  pausedMs: number | undefined;
  error: BackendError | undefined;
  receivedBytes = 0;
  receivedSeries = 0;
  readonly #backend: StreamSource;
  readonly #context: StreamContext;
  readonly #edits: Edits;
  readonly #labelFilter: ExternalLabelFilter;
  readonly #sorter: Sorter;
  readonly #labelChange: LabelChangeCheck;
  readonly #exchange: Exchange;
  #reply: Reply | undefined;
  #queue = new SeriesQueue();
  #heldBytes = 0;
  #draining = false;
  #complete = false;
  #closed = false;
  #idleMs = 0;
  #hungUpMs: number | undefined;

  constructor(backend: StreamSource, backendQuery: BackendQuery, context: StreamContext) {
    this.#backend = backend;
    this.#context = context;
    const { series_bytes } = backend.limits;
    this.#sorter = new Sorter(backendQuery.order, backendQuery.sortAll, series_bytes, (series) =>
      this.#queue.push(series, series.bytes),
    );
    this.#labelChange = new LabelChangeCheck(backend, (error) =>
      error ? this.fail(error) : context.notify(false),
    );
    this.#edits = backendQuery.edits;
    this.#labelFilter = new ExternalLabelFilter(backendQuery.rules);

    const { readPath } = backend.client.target;
    const keepsReplicas = !backendQuery.dedup && backend.isGateway;
    // Streams come with all their chunks even where only labels are wanted.
    const body = encodeRequest(
      backendQuery.query,
      wantsLabelsOnly(backendQuery.query) ? ['samples'] : ['streamed', 'samples'],
    );
    const path = keepsReplicas
      ? `${readPath}${readPath.includes('?') ? '&' : '?'}dedup=false`
      : readPath;
    const headers = { ...context.headers, ...REQUEST_HEADERS };
    backend.slots.requested(this);
    this.#exchange = backend.client.send({ method: 'POST', path, headers, body }, this);
  }

  /** The next series, if it has come. */
  get head(): BackendSeries | undefined {
    return this.#labelChange.pending ? undefined : this.#queue.head;
  }

  /** Begins with the series that `head` last showed, even if a later one has raised a doubt since. */
  get shown(): Pick<SeriesQueue, 'head' | 'blockLength' | 'run'> {
    return this.#queue;
  }

  /** Whether every series has been taken. */
  get ended(): boolean {
    return this.#complete && !this.#labelChange.pending && this.#queue.isEmpty;
  }

  get blockBytes(): number | undefined {
    return this.#context.lease.budget.hasSpare ? BLOCK_BYTES : undefined;
  }

  get answered(): boolean {
    return this.#reply !== undefined;
  }

  get streamed(): boolean {
    return this.#reply?.streamed ?? false;
  }

  /** The answer is all here, and any further wait is our own decoding. */
  get downloaded(): boolean {
    return this.#hungUpMs !== undefined;
  }

  /** How long the backend has been at it, less the time that we kept it waiting. */
  activeMs(nowMs: number): number {
    return (this.#hungUpMs ?? this.pausedMs ?? nowMs) - this.startedMs - this.#idleMs;
  }

  /** Takes the head, or several series of a run. */
  shift(count = 1): void {
    this.#hold(-this.#queue.shift(count));
    if (this.pausedMs !== undefined && this.#queue.bytes < this.#windowBytes / 2) this.#resume();
  }

  drain(): void {
    this.#draining = true;
    this.#resume();
  }

  /** Cancels the request if it is running, and lets go of all that the feed holds. */
  close(): void {
    if (this.#closed) return;
    this.#hangUp();
    this.#hold(-this.#heldBytes);
    this.#closed = true;
    this.#complete = false;
    this.#queue = new SeriesQueue();
    this.#sorter.clear();
  }

  fail(error: BackendError): void {
    if (this.#closed) return;
    // Labels that changed since we last asked are no fault of the backend's.
    const isStale = error.fault === 'order' && this.#labelChange.arose;
    this.error = isStale ? new BackendError('labels', error.message, { blameless: true }) : error;
    this.close();
    this.#context.notify(true);
  }

  onStart(_status: number, headers: IncomingHttpHeaders): void {
    const { encodeOptions, samples } = this.#context;
    this.#backend.slots.answered(this);
    this.#backend.health.answered(performance.now() - this.startedMs);
    this.#reply = openReply(headers, {
      encodeOptions,
      samples,
      maxFrameBytes: this.#backend.limits.frame_bytes,
      hold: (bytes) => this.#hold(bytes),
      isClosed: () => this.#closed,
      edits: this.#edits,
      onSeries: (series) => this.#add(series),
      onBlock: (run, follows) => this.#addBlock(run, follows),
    });
    if (!this.#reply.streamed) this.#sorter.holdAll = true;
  }

  onData(piece: Uint8Array): void {
    this.receivedBytes += piece.length;
    this.#reply?.push(piece);
    if (this.#queue.bytes > this.#windowBytes) {
      this.#draining &&= this.#backend.slots.wantsDrain;
      if (!this.#draining) {
        this.pausedMs ??= performance.now();
        this.#exchange.pause();
      }
    }
    this.#context.notify(false);
  }

  onEnd(): void {
    const decoding = this.#reply?.end();
    this.#hangUp();
    if (!decoding) this.#finish();
    decoding?.then(
      () => this.#finish(),
      (error) => this.fail(asBackendError(error)),
    );
  }

  onError(error: BackendError): void {
    this.fail(error);
  }

  get #windowBytes(): number {
    return this.#context.lease.budget.hasSpare ? WINDOW_BYTES : TIGHT_WINDOW_BYTES;
  }

  readonly #onOwnValue: OwnValueHandler = (rule, value) => {
    if (value !== '' && rule.ownValueBreaksOrder) this.#sorter.holdAll = true;
    this.#labelChange.saw(rule.name, value);
  };

  #add({ labels, received, chunks, messageBytes, follows }: ParsedSeries): void {
    const variant = this.#labelFilter.variantOf(received, this.#onOwnValue);
    if (variant === undefined || this.#closed) return;
    const bytes = costOf(messageBytes + labels.length, chunks.count);
    this.#hold(bytes);
    this.receivedSeries++;
    this.#sorter.push(
      { labels, chunks: splitEncoded(chunks), variant, twins: undefined, bytes },
      follows,
    );
  }

  #addBlock(run: SeriesBlock, follows: Labels): boolean {
    const size = run.messageBytes + run.labelBytes.length;
    if (size > MAX_BLOCK_BYTES || !this.#labelFilter.acceptsUsual || this.#closed) return false;
    // Series that could be over the limit are weighed one by one.
    if (costOf(size, size / MIN_CHUNK_BYTES) > this.#backend.limits.series_bytes) return false;
    if (!this.#sorter.makeWay(run, follows)) return false;
    const bytes = costOf(size + run.rows.byteLength, 0);
    this.#hold(bytes);
    this.receivedSeries += run.length;
    this.#queue.push(run, bytes);
    return true;
  }

  #finish(): void {
    if (this.#closed) return;
    try {
      this.#sorter.end();
      this.#complete = true;
      this.#context.notify(false);
    } catch (error) {
      this.fail(asBackendError(error));
    }
  }

  #hold(bytes: number): void {
    if (this.#closed) return;
    this.#context.lease.add(bytes);
    this.#heldBytes += bytes;
  }

  #resume(): void {
    if (this.pausedMs === undefined) return;
    this.#idleMs += performance.now() - this.pausedMs;
    this.pausedMs = undefined;
    this.#exchange.resume();
  }

  #hangUp(): void {
    if (this.#hungUpMs !== undefined) return;
    this.#hungUpMs = this.pausedMs ?? performance.now();
    this.pausedMs = undefined;
    this.#exchange.cancel();
    this.#backend.slots.closed(this);
    this.#backend.metrics.requested(this.activeMs(0) / 1000, this.receivedBytes);
  }
}
