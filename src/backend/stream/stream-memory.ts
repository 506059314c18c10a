import type { Lease } from '../../runtime/memory-budget.ts';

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
  hold(bytes: number): void {
    if (this.#released) return;
    this.#lease.add(bytes);
    this.#heldBytes += bytes;
  }

  /** Refunds everything. Later calls of `hold` do nothing. */
  release(): void {
    this.hold(-this.#heldBytes);
    this.#released = true;
  }
}
