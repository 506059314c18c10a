import type { Labels } from '../model/labels.ts';
import type { EncodedChunks, Series } from '../model/series.ts';
import * as abi from './abi.ts';

/** Keeps a block within the WebAssembly module's memory, and bounds the objects it can become. */
export const MAX_BLOCK_BYTES = 384 * 1024;

/** An item of a streamed answer. Code that only passes items on need not tell the two apart. */
export type SeriesOrBlock = Series | SeriesBlock;

/**
 * Successive series of one backend, as rows that point into the bytes that they came in. Most
 * series go from backend to client in blocks, and never have an object of their own.
 */
export class SeriesBlock {
  readonly rows: Float64Array;
  readonly length: number;
  readonly #body: Uint8Array;
  readonly #labels: Uint8Array;

  constructor(body: Uint8Array, labels: Uint8Array, rows: Float64Array) {
    this.rows = rows;
    this.length = (rows.length / abi.ROW_CELLS) | 0;
    this.#body = body;
    this.#labels = labels;
  }

  /** The labels of all its series, back to back. */
  get labelBytes(): Uint8Array {
    return this.#labels.subarray(
      this.place(0, abi.SERIES_LABELS_START),
      this.place(this.length - 1, abi.SERIES_LABELS_END),
    );
  }

  /** The part of the received bytes that has all their chunks. */
  get chunkBytes(): Uint8Array {
    return this.#body.subarray(
      this.place(0, abi.SERIES_CHUNKS_START),
      this.place(this.length - 1, abi.SERIES_END),
    );
  }

  /** The size of the messages that they came in. */
  get messageBytes(): number {
    return this.place(this.length - 1, abi.SERIES_END) - this.place(0, abi.SERIES_START);
  }

  /** One number about one series; abi.ts names the cells. */
  cell(row: number, cell: number): number {
    return this.rows[row * abi.ROW_CELLS + cell];
  }

  /** A cell that holds an offset, a count or flags, as an integer. */
  place(row: number, cell: number): number {
    return this.cell(row, cell) | 0;
  }

  labelsAt(row: number): Labels {
    return this.#labels.subarray(
      this.place(row, abi.SERIES_LABELS_START),
      this.place(row, abi.SERIES_LABELS_END),
    );
  }

  chunksAt(row: number): EncodedChunks {
    return {
      buffer: this.#body,
      start: this.place(row, abi.SERIES_CHUNKS_START),
      end: this.place(row, abi.SERIES_END),
      count: this.place(row, abi.SERIES_CHUNK_COUNT),
      minMs: this.cell(row, abi.SERIES_MIN_MS),
      maxMs: this.cell(row, abi.SERIES_MAX_MS),
      fresh: false,
    };
  }

  slice(from: number, to: number): SeriesBlock {
    const rows = this.rows.subarray(from * abi.ROW_CELLS, to * abi.ROW_CELLS);
    return new SeriesBlock(this.#body, this.#labels, rows);
  }

  /** Whether another block of the same length has the same label sets. */
  hasLabelsOf(other: SeriesBlock): boolean {
    const offset = other.place(0, abi.SERIES_LABELS_START) - this.place(0, abi.SERIES_LABELS_START);
    for (let row = 0; row < this.length; row++) {
      const end = this.place(row, abi.SERIES_LABELS_END);
      if (other.place(row, abi.SERIES_LABELS_END) !== end + offset) return false;
    }
    return Buffer.compare(this.labelBytes, other.labelBytes) === 0;
  }
}
