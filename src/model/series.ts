import type { Labels } from './labels.ts';

/** The protocol's numbers for chunk encodings. */
export const Encoding = {
  XOR: 1,
  HISTOGRAM: 2,
  FLOAT_HISTOGRAM: 3,
  XOR2: 4,
  HISTOGRAM_ST: 5,
  FLOAT_HISTOGRAM_ST: 6,
} as const;

export interface Chunk {
  readonly encoding: number;
  /** No sample lies outside these bounds. Decoding a chunk tightens them to its samples. */
  minMs: number;
  maxMs: number;
  readonly data: Uint8Array;
  /** True if the gateway encoded the chunk, false if these are a backend's bytes. */
  readonly fresh: boolean;
}

/**
 * Consecutive chunks of one series, still as protobuf fields whose framing has been checked.
 * Chunks that are sent on unchanged stay in this form, and never become `Chunk` objects.
 */
export interface EncodedChunks {
  /** The chunks lie from `start` to `end` in this buffer, which other series share. */
  readonly buffer: Uint8Array;
  readonly start: number;
  readonly end: number;
  readonly count: number;
  /** No chunk's stated bounds lie outside these. */
  readonly minMs: number;
  readonly maxMs: number;
  readonly fresh: boolean;
}

export type Chunks = readonly (Chunk | EncodedChunks)[];

/** Labels and chunks are views of the received bytes, which are never reused, so they may be kept. */
export interface Series {
  readonly labels: Labels;
  readonly chunks: Chunks;
}

/**
 * Yields batches, each label set once, in ascending order.
 * An answer that cannot be completed throws. Leaving the loop early cancels the backend reads.
 */
export type SeriesStream<Item = Series> = AsyncIterable<readonly Item[]>;

export function isEncoded(piece: Chunk | EncodedChunks): piece is EncodedChunks {
  return 'buffer' in piece;
}

export function bytesOf({ buffer, start, end }: EncodedChunks): Uint8Array {
  return buffer.subarray(start, end);
}

/** The encodings that every client reads. */
export function isClassic(encoding: number): boolean {
  return encoding >= Encoding.XOR && encoding <= Encoding.FLOAT_HISTOGRAM;
}

/** Whether an encoding is for floats, and not for histograms. */
export function holdsFloats(encoding: number): boolean {
  return encoding === Encoding.XOR || encoding === Encoding.XOR2;
}
