import { FormatError } from '../model/errors.ts';
import type { EncodedChunks } from '../model/series.ts';
import type { TimeRange } from '../model/time.ts';

/** The replica set that a copy comes from. Copies of one set share the object. */
export interface CopySet {
  readonly range: TimeRange;
}

/**
 * One replica's version of a series. Its chunks may overlap, and reach outside the set's range.
 * A copy without chunks says that the replica answered and does not have the series.
 */
export interface Copy {
  readonly chunks: readonly EncodedChunks[];
  readonly set: CopySet;
  /** The client is this replica, and will merge the answer with the samples that it stores. */
  readonly isCaller: boolean;
}

export class CorruptCopyError extends FormatError {
  readonly copy: Copy;

  constructor(copy: Copy, cause: FormatError) {
    super(cause.message, { cause });
    this.copy = copy;
  }
}
