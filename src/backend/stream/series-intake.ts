import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import { MAX_BLOCK_BYTES, type SeriesBlock } from '../../wasm/series-block.ts';
import { splitEncoded } from '../../wire/chunked.ts';
import type { ParsedSeries } from '../../wire/series-reader.ts';
import { ExternalLabelFilter, type LabelRule, type OwnValueHandler } from '../label-policy.ts';
import type { LabelChangeCheck } from './label-change-check.ts';
import { SeriesQueue } from './series-queue.ts';
import { Sorter } from './sorter.ts';

/** What the JavaScript objects of a series and of a chunk take, beyond their bytes. */
const SERIES_OVERHEAD_BYTES = 448;
const CHUNK_OVERHEAD_BYTES = 208;
/** The smallest chunk message: two tags, a size and an encoding. */
const MIN_CHUNK_BYTES = 4;

/** The memory that a series of this many bytes and chunks is charged for. */
export function costOf(bytes: number, chunks: number): number {
  return bytes + SERIES_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES * chunks;
}

export interface IntakeOptions {
  /** What to do with each of the backend's external labels. */
  readonly rules: readonly LabelRule[];
  /** The order in which the merge needs the series. */
  readonly order: LabelOrder;
  /** Set where editing labels changes the order so much that the complete reply must be sorted. */
  readonly sortAll: boolean;
}

/**
 * Takes each series that is parsed from a reply through the label filter and the sorter to the
 * queue, and charges the read for the memory that the stream uses.
 */
export class SeriesIntake {
  queue = new SeriesQueue();
  receivedSeries = 0;
  readonly sorter: Sorter;
  readonly #labelFilter: ExternalLabelFilter;
  readonly #labelChange: LabelChangeCheck;
  readonly #lease: Lease;
  readonly #maxSeriesBytes: number;
  #chargedBytes = 0;
  #closed = false;

  constructor(
    { rules, order, sortAll }: IntakeOptions,
    maxSeriesBytes: number,
    lease: Lease,
    labelChange: LabelChangeCheck,
  ) {
    this.#labelFilter = new ExternalLabelFilter(rules);
    this.#labelChange = labelChange;
    this.sorter = new Sorter(order, sortAll, maxSeriesBytes, (series) =>
      this.queue.push(series, series.bytes),
    );
    this.#lease = lease;
    this.#maxSeriesBytes = maxSeriesBytes;
  }

  /** Charges the read for `bytes`, or refunds a negative amount. Throws if memory has run out. */
  charge(bytes: number): void {
    if (this.#closed) return;
    this.#lease.add(bytes);
    this.#chargedBytes += bytes;
  }

  add({ labels, received, chunks, messageBytes, follows }: ParsedSeries): void {
    const variant = this.#labelFilter.variantOf(received, this.#onOwnValue);
    if (variant === undefined || this.#closed) return;
    const bytes = costOf(messageBytes + labels.length, chunks.count);
    this.charge(bytes);
    this.receivedSeries++;
    this.sorter.push(
      { labels, chunks: splitEncoded(chunks), variant, otherVariants: undefined, bytes },
      follows,
    );
  }

  /** Queues a block as it is. Returns false if its series must come through `add` instead. */
  addBlock(block: SeriesBlock, follows: Labels): boolean {
    const size = block.messageBytes + block.labelBytes.length;
    if (size > MAX_BLOCK_BYTES || !this.#labelFilter.acceptsExternal || this.#closed) return false;
    // Series that could be over the limit are measured one by one.
    if (costOf(size, size / MIN_CHUNK_BYTES) > this.#maxSeriesBytes) return false;
    if (!this.sorter.skipTo(block.labelsAt(block.length - 1), follows)) return false;
    const bytes = costOf(size + block.rows.byteLength, 0);
    this.charge(bytes);
    this.receivedSeries += block.length;
    this.queue.push(block, bytes);
    return true;
  }

  /** Drops every series, refunds all memory, and accepts no more. */
  close(): void {
    this.charge(-this.#chargedBytes);
    this.#closed = true;
    this.queue = new SeriesQueue();
    this.sorter.clear();
  }

  readonly #onOwnValue: OwnValueHandler = (rule, value) => {
    if (value !== '' && rule.ownValueBreaksOrder) this.sorter.sortAll = true;
    this.#labelChange.check(rule.name, value, rule.removesOwnValues);
  };
}
