import { FormatError } from '../model/errors.ts';
import type { ChunkPack } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';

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
