import { decodeChunk, type Findings } from '../chunk/decode.ts';
import { listChunks } from '../chunk/scan.ts';
import { FormatError } from '../model/errors.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import type { Chunk } from '../model/series.ts';
import { type Copy, CorruptCopyError } from './copy.ts';
import { denserPeerOf, Intervals, shortestGapOf } from './intervals.ts';
import { RangeEnds } from './range-ends.ts';

/** A chunk, and where its samples lie once decoded. */
export interface DecodedChunk {
  readonly chunk: Chunk;
  readonly from: number;
  readonly count: number;
}

/** The copies of one series, decoded into one pool of samples. */
export interface DecodedSeries {
  readonly samples: Samples;
  /** Each copy's samples in range, stale markers included, in leader order. */
  readonly copies: readonly SampleIndexes[];
  /** The same, split into values and stale markers. */
  readonly valuesByCopy: readonly SampleIndexes[];
  readonly markers: readonly (readonly number[])[];
  /** Where each copy begins in the pool. It ends before the next one. */
  readonly starts: readonly number[];
  readonly chunks: readonly DecodedChunk[];
  readonly intervals: Intervals;
  /**
   * Each copy's shortest gap, which tells a replica that scrapes less often from one with holes.
   * It is 0 for fewer than three samples, whose only gap may be a hole.
   */
  readonly shortestGapsMs: readonly number[];
  /** The peer whose values come first, if it scrapes much more often than the leader. */
  readonly denser: number | undefined;
  readonly ends: RangeEnds;
  /** Whether all the copies come from one replica set, and so from scrapes of one target. */
  readonly isOneSet: boolean;
  /** Whether the client is the leader itself. */
  readonly leaderIsCaller: boolean;
}

/** Throws a `CorruptCopyError`. */
export function decodeCopies(
  copies: readonly Copy[],
  samples: Samples,
  nowMs: number,
): DecodedSeries {
  const chunks: DecodedChunk[] = [];
  const starts: number[] = [];
  const valuesByCopy: SampleIndexes[] = [];
  const markers: number[][] = [];
  const shortestGapsMs: number[] = [];
  const decoded = copies.map((copy, i) => {
    // The encoder takes neighbouring indexes for one replica's, so a filler keeps the copies apart.
    samples.push(0, 0);
    const first = samples.length;
    starts.push(first);
    const { startMs, endMs } = copy.set.range;
    const { minGapMs, hasMarker } = decodeCopy(copy, samples, chunks);
    const { times, length } = samples;
    const isInOrder = minGapMs > 0 && times[first] >= startMs && times[length - 1] <= endMs;
    const indexes = isInOrder ? samples.allFrom(first) : samples.inOrder(first, startMs, endMs);
    const shortestMs = isInOrder ? minGapMs : shortestGapOf(times, indexes);
    shortestGapsMs.push(indexes.length < 3 ? 0 : shortestMs);
    markers.push([]);
    valuesByCopy.push(hasMarker ? takeOutMarkers(indexes, samples, markers[i]) : indexes);
    return indexes;
  });
  const leaderIsCaller = copies[0].isCaller;
  const denser = leaderIsCaller ? undefined : denserPeerOf(samples.times, decoded);
  return {
    samples,
    copies: decoded,
    valuesByCopy,
    markers,
    starts,
    chunks,
    intervals: new Intervals(samples.times, withFirst(decoded, denser)),
    shortestGapsMs,
    denser,
    ends: RangeEnds.of(copies, nowMs),
    isOneSet: copies.every(({ set }) => set === copies[0].set),
    leaderIsCaller,
  };
}

export function withFirst<T>(list: readonly T[], first: number | undefined): readonly T[] {
  return first === undefined ? list : [list[first], ...list.toSpliced(first, 1)];
}

/** The gap is 0 or less if the samples did not come in order. */
function decodeCopy(copy: Copy, samples: Samples, chunks: DecodedChunk[]): Findings {
  let minGapMs = Infinity;
  let hasMarker = false;
  let lastMs = -Infinity;
  try {
    for (const chunk of listChunks(copy.chunks)) {
      const from = samples.length;
      const found = decodeChunk(chunk, samples);
      if (!found) continue;
      minGapMs = Math.min(minGapMs, found.minGapMs, chunk.minMs - lastMs);
      hasMarker ||= found.hasMarker;
      lastMs = chunk.maxMs;
      chunks.push({ chunk, from, count: samples.length - from });
    }
  } catch (error) {
    throw error instanceof FormatError ? new CorruptCopyError(copy, error) : error;
  }
  return { minGapMs, hasMarker };
}

/** Adds a copy's stale markers to `markers`, and gives its values. */
function takeOutMarkers(copy: SampleIndexes, samples: Samples, markers: number[]): SampleIndexes {
  const values = new Int32Array(copy.length);
  let count = 0;
  for (let i = 0; i < copy.length; i++) {
    const at = copy[i];
    if (samples.isStale(at)) markers.push(at);
    else values[count++] = at;
  }
  return values.subarray(0, count);
}
