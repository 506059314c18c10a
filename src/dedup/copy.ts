import { scanChunk } from '../chunk/decode.ts';
import { FormatError } from '../model/errors.ts';
import { type Chunk, isClassic } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';

/** One replica's version of a series. Its chunks may overlap, and reach outside `range`. */
export interface Copy {
  readonly chunks: readonly Chunk[];
  readonly range: TimeRange;
}

export class CorruptCopyError extends FormatError {
  readonly copy: Copy;

  constructor(copy: Copy, cause: FormatError) {
    super(cause.message, { cause });
    this.copy = copy;
  }
}

/** Names the copy in an error from its chunks. */
export function blame(copy: Copy, error: unknown): unknown {
  return error instanceof FormatError ? new CorruptCopyError(copy, error) : error;
}

/**
 * The fast path: scans the leader's chunks and, if they can go out as they are, counts their
 * samples. Peers are judged by their chunks' time bounds alone. 0 means "look closer".
 */
export function countIfWhole(copies: readonly Copy[], rangeEndMs: number): number {
  const { chunks, range } = copies[0];
  const hasPeers = copies.length > 1;
  let count = 0;
  let minGapMs = Infinity;
  let maxGapMs = 0;
  let lastMs = -Infinity;
  try {
    for (const chunk of chunks) {
      if (!isClassic(chunk.encoding)) return 0;
      const summary = scanChunk(chunk);
      if (summary.count === 0 || chunk.minMs < range.startMs || chunk.maxMs > range.endMs) return 0;
      const seamMs = chunk.minMs - lastMs;
      minGapMs = Math.min(minGapMs, summary.minGapMs, seamMs);
      maxGapMs = Math.max(maxGapMs, summary.maxGapMs, count > 0 ? seamMs : 0);
      if (minGapMs <= 0 || (hasPeers && (summary.stale || maxGapMs > HOLE * minGapMs))) return 0;
      count += summary.count;
      lastMs = chunk.maxMs;
    }
  } catch (error) {
    throw blame(copies[0], error);
  }
  if (!hasPeers) return count;
  if (count <= EVEN_GAPS) return 0;

  const earliestMs = chunks[0].minMs - minGapMs;
  // Once the leader is overdue, even a peer's very next sample matters: it may be a stale marker.
  const latestMs = lastMs + (lastMs + HOLE * minGapMs <= rangeEndMs ? 1 : minGapMs);
  for (let i = 1; i < copies.length; i++) {
    for (const { minMs, maxMs } of copies[i].chunks)
      if (minMs <= earliestMs || maxMs >= latestMs) return 0;
  }
  return count;
}
