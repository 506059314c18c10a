import type { Labels } from '../../model/labels.ts';
import { MAX_BLOCK_BYTES, type SeriesBlock } from '../../wasm/series-block.ts';
import { splitEncoded } from '../../wire/chunked.ts';
import type { ParsedSeries } from '../../wire/series-reader.ts';
import type { BackendQuery } from './backend-query.ts';
import { ExternalLabelFilter, type OwnValueHandler } from './external-label-filter.ts';
import type { LabelChangeCheck } from './label-change-check.ts';
import { SeriesQueue } from './series-queue.ts';
import { Sorter } from './sorter.ts';
import { costOf, type StreamMemory } from './stream-memory.ts';

/** The smallest chunk message: two tags, a size and an encoding. */
const MIN_CHUNK_BYTES = 4;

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
    { rules, order, sortAll }: BackendQuery,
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
    this.#memory.hold(bytes);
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
    this.#memory.hold(bytes);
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
