import { SeriesBlock } from '../../wasm/series-block.ts';
import type { BackendSeries } from './sorter.ts';

/** A backend's series, in order, waiting for the merge. They are taken one by one or in blocks. */
export class SeriesQueue {
  /** The memory that they hold. */
  bytes = 0;
  #items: (BackendSeries | SeriesBlock | undefined)[] = [];
  #sizes: number[] = [];
  #next = 0;
  /** If a block is at the front: the row of its next series, and that series once it is an object. */
  #row = 0;
  #head: BackendSeries | undefined;

  get isEmpty(): boolean {
    return this.#next === this.#items.length;
  }

  get head(): BackendSeries | undefined {
    if (this.isEmpty) return undefined;
    const item = this.#items[this.#next];
    if (!(item instanceof SeriesBlock)) return item;
    this.#head ??= {
      labels: item.labelsAt(this.#row),
      chunks: [item.chunksAt(this.#row)],
      variant: '',
      otherVariants: undefined,
      bytes: 0,
    };
    return this.#head;
  }

  /** How many series from the head on are in one block; 0 if the head is a single series. */
  get blockLength(): number {
    const item = this.#items[this.#next];
    return item instanceof SeriesBlock ? item.length - this.#row : 0;
  }

  /** The next `length` series, at most `blockLength`, without removing them. */
  peekBlock(length: number): SeriesBlock {
    return (this.#items[this.#next] as SeriesBlock).slice(this.#row, this.#row + length);
  }

  push(item: BackendSeries | SeriesBlock, bytes: number): void {
    this.#items.push(item);
    this.#sizes.push(bytes);
    this.bytes += bytes;
  }

  /** Drops one series, or up to `blockLength`. Returns the bytes that are freed. */
  shift(count: number): number {
    if (this.isEmpty) return 0;
    this.#head = undefined;
    this.#row += count;
    if (this.blockLength > 0) return 0;
    const bytes = this.#sizes[this.#next];
    this.bytes -= bytes;
    this.#row = 0;
    this.#items[this.#next++] = undefined;
    if (this.#next >= 1024 && 2 * this.#next >= this.#items.length) {
      this.#items = this.#items.slice(this.#next);
      this.#sizes = this.#sizes.slice(this.#next);
      this.#next = 0;
    }
    return bytes;
  }
}
