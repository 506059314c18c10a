import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import { MAX_BLOCK_BYTES, type SeriesBlock } from '../../wasm/series-block.ts';
import { splitEncoded } from '../../wire/chunked.ts';
import type { ParsedSeries } from '../../wire/series-reader.ts';
import { ExternalLabelFilter, type LabelRule, type OwnValueHandler } from '../label-policy.ts';
import type { LabelChangeCheck } from './label-change-check.ts';
import { SeriesQueue } from './series-queue.ts';
import { Sorter } from './sorter.ts';

/** How far a stream reads ahead of the merge; less when memory is short, so that more reads fit. */
const WINDOW_BYTES = 256 * 1024;
const TIGHT_WINDOW_BYTES = 32 * 1024;
/** Larger pieces of a body make longer series blocks. */
const LARGE_PIECE_BYTES = 192 * 1024;
/** What the JavaScript objects of a series and of a chunk take, beyond their bytes. */
const SERIES_OVERHEAD_BYTES = 448;
const CHUNK_OVERHEAD_BYTES = 208;

/** The memory that a series of this many bytes and chunks is charged for. */
export function costOf(bytes: number, chunks: number): number {
  return bytes + SERIES_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES * chunks;
}

/** One stream's share of its read's memory, and how far the stream may read ahead. */
export class StreamMemory {
  readonly #lease: Lease;
  #heldBytes = 0;
  #released = false;

  constructor(lease: Lease) {
    this.#lease = lease;
  }

  /** The stream pauses when its queue is larger than this, and resumes at half of it. */
  get windowBytes(): number {
    return this.#lease.budget.hasSpare ? WINDOW_BYTES : TIGHT_WINDOW_BYTES;
  }

  /** How much of the body to parse at a time; unset for the HTTP client's default. */
  get pieceBytes(): number | undefined {
    return this.#lease.budget.hasSpare ? LARGE_PIECE_BYTES : undefined;
  }

  /** Charges the read for `bytes`, or refunds a negative amount. Throws if memory has run out. */
  charge(bytes: number): void {
    if (this.#released) return;
    this.#lease.add(bytes);
    this.#heldBytes += bytes;
  }

  /** Refunds everything. Later calls of `charge` do nothing. */
  release(): void {
    this.charge(-this.#heldBytes);
    this.#released = true;
  }
}

/** The smallest chunk message: two tags, a size and an encoding. */
const MIN_CHUNK_BYTES = 4;

export interface IntakeOptions {
  /** What to do with each of the backend's external labels. */
  readonly rules: readonly LabelRule[];
  /** The order in which the merge needs the series. */
  readonly order: LabelOrder;
  /** Set where editing labels changes the order so much that the complete reply must be sorted. */
  readonly sortAll: boolean;
}

/** Takes each series that is parsed from a reply through the label filter and the sorter to the queue. */
export class SeriesIntake {
  queue = new SeriesQueue();
  receivedSeries = 0;
  readonly #labelFilter: ExternalLabelFilter;
  readonly #labelChange: LabelChangeCheck;
  readonly #sorter: Sorter;
  readonly #memory: StreamMemory;
  readonly #maxSeriesBytes: number;
  #closed = false;

  constructor(
    { rules, order, sortAll }: IntakeOptions,
    maxSeriesBytes: number,
    memory: StreamMemory,
    labelChange: LabelChangeCheck,
  ) {
    this.#labelFilter = new ExternalLabelFilter(rules);
    this.#labelChange = labelChange;
    this.#sorter = new Sorter(order, sortAll, maxSeriesBytes, (series) =>
      this.queue.push(series, series.bytes),
    );
    this.#memory = memory;
    this.#maxSeriesBytes = maxSeriesBytes;
  }

  add({ labels, received, chunks, messageBytes, follows }: ParsedSeries): void {
    const variant = this.#labelFilter.variantOf(received, this.#onOwnValue);
    if (variant === undefined || this.#closed) return;
    const bytes = costOf(messageBytes + labels.length, chunks.count);
    this.#memory.charge(bytes);
    this.receivedSeries++;
    this.#sorter.push(
      { labels, chunks: splitEncoded(chunks), variant, otherVariants: undefined, bytes },
      follows,
    );
  }

  /** Queues a block as it is. Returns false if its series must come through `add` instead. */
  addBlock(block: SeriesBlock, follows: Labels): boolean {
    const size = block.messageBytes + block.labelBytes.length;
    if (size > MAX_BLOCK_BYTES || !this.#labelFilter.acceptsUsual || this.#closed) return false;
    // Series that could be over the limit are measured one by one.
    if (costOf(size, size / MIN_CHUNK_BYTES) > this.#maxSeriesBytes) return false;
    if (!this.#sorter.skipTo(block.labelsAt(block.length - 1), follows)) return false;
    const bytes = costOf(size + block.rows.byteLength, 0);
    this.#memory.charge(bytes);
    this.receivedSeries += block.length;
    this.queue.push(block, bytes);
    return true;
  }

  /** For a reply in no reliable order: queues nothing more until `end`. */
  sortAll(): void {
    this.#sorter.holdAll = true;
  }

  /** Queues the series that the sorter still holds. */
  end(): void {
    this.#sorter.end();
  }

  /** Drops every series, and accepts no more. */
  close(): void {
    this.#closed = true;
    this.queue = new SeriesQueue();
    this.#sorter.clear();
  }

  readonly #onOwnValue: OwnValueHandler = (rule, value) => {
    if (value !== '' && rule.ownValueBreaksOrder) this.#sorter.holdAll = true;
    this.#labelChange.saw(rule.name, value, rule.removesOwnValues);
  };
}
