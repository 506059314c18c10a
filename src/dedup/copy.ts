import { scanPacks } from '../chunk/packs.ts';
import { FormatError } from '../model/errors.ts';
import type { ChunkPack } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';

/** One replica's version of a series. Its chunks may overlap, and reach outside `range`. */
export interface Copy {
  readonly chunks: readonly ChunkPack[];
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
  const summary = scanPacks(chunks);
  if (!summary || summary.count === 0) return 0;
  const { count, lastMs, minGapMs, maxGapMs, stale } = summary;
  const firstMs = chunks[0].minMs;
  if (minGapMs <= 0 || firstMs < range.startMs || lastMs > range.endMs) return 0;
  if (copies.length === 1) return count;
  if (stale || maxGapMs > HOLE * minGapMs || count <= EVEN_GAPS) return 0;

  const earliestMs = firstMs - minGapMs;
  // Once the leader is overdue, even a peer's very next sample matters: it may be a stale marker.
  const latestMs = lastMs + (lastMs + HOLE * minGapMs <= rangeEndMs ? 1 : minGapMs);
  for (let i = 1; i < copies.length; i++) {
    for (const { minMs, maxMs } of copies[i].chunks)
      if (minMs <= earliestMs || maxMs >= latestMs) return 0;
  }
  return count;
}
