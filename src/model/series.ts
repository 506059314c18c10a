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
  /** Cut by this process, and not a backend's bytes. */
  readonly fresh: boolean;
}

/**
 * Chunks in the form that they travel in: fields of a series message, whose framing has been
 * checked. Those that go out as they came never become objects.
 */
export interface EncodedChunks {
  /** The pack is a stretch of these bytes, which it shares with its neighbours. */
  readonly block: Uint8Array;
  readonly start: number;
  readonly end: number;
  readonly count: number;
  /** No chunk's stated bounds lie outside these. */
  readonly minMs: number;
  readonly maxMs: number;
  readonly fresh: boolean;
}

export type Chunks = readonly (Chunk | EncodedChunks)[];

/** Views of the bytes that a series arrived in; they are the holder's to keep. */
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
  return 'block' in piece;
}

export function bytesOf({ block, start, end }: EncodedChunks): Uint8Array {
  return block.subarray(start, end);
}

/** The encodings that every client reads. */
export function isClassic(encoding: number): boolean {
  return encoding >= Encoding.XOR && encoding <= Encoding.FLOAT_HISTOGRAM;
}
