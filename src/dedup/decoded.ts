import { decodeChunk } from '../chunk/decode.ts';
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
  /** Each copy's stale markers. */
  readonly markers: readonly (readonly number[])[];
  /** Where each copy begins in the pool. It ends before the next one. */
  readonly starts: readonly number[];
  readonly chunks: readonly DecodedChunk[];
  readonly intervals: Intervals;
  /** Each copy's shortest gap, which tells a replica that scrapes less often from one with holes. */
  readonly shortestGapsMs: readonly number[];
  /** The peer whose values come first, if it scrapes much more often than the leader. */
  readonly denser: number | undefined;
  readonly ends: RangeEnds;
  /** Whether all the copies come from one replica set, and so from scrapes of one target. */
  readonly isOneSet: boolean;
  /** Whether the client is the leader itself. */
  readonly leaderIsReader: boolean;
}

/** Throws a `CorruptCopyError`. */
export function decodeCopies(
  copies: readonly Copy[],
  samples: Samples,
  nowMs: number,
): DecodedSeries {
  const chunks: DecodedChunk[] = [];
  const starts: number[] = [];
  const markers: number[][] = [];
  const decoded = copies.map((copy) => {
    // The encoder takes neighbouring indexes for one replica's, so a filler keeps the copies apart.
    samples.push(0, 0);
    const first = samples.length;
    starts.push(first);
    const { startMs, endMs } = copy.set.range;
    const isPlain = decodeCopy(copy, samples, chunks);
    const indexes = isPlain ? samples.allFrom(first) : samples.inOrder(first, startMs, endMs);
    markers.push(isPlain ? [] : markersIn(indexes, samples));
    return indexes;
  });
  const shortestGapsMs = decoded.map((copy) => shortestGapOf(samples.times, copy));
  const leaderIsReader = copies[0].isReader;
  const denser = leaderIsReader ? undefined : denserPeerOf(samples.times, decoded);
  return {
    samples,
    copies: decoded,
    markers,
    starts,
    chunks,
    intervals: new Intervals(samples.times, withFirst(decoded, denser)),
    shortestGapsMs,
    denser,
    ends: RangeEnds.of(copies, nowMs),
    isOneSet: copies.every(({ set }) => set === copies[0].set),
    leaderIsReader,
  };
}

export function withFirst<T>(list: readonly T[], first: number | undefined): readonly T[] {
  return first === undefined ? list : [list[first], ...list.toSpliced(first, 1)];
}

/** Says whether the samples came in order, in range and without a stale marker, as most do. */
function decodeCopy(copy: Copy, samples: Samples, chunks: DecodedChunk[]): boolean {
  const { startMs, endMs } = copy.set.range;
  let isPlain = true;
  let nextMs = startMs;
  try {
    for (const chunk of listChunks(copy.chunks)) {
      const from = samples.length;
      if (!decodeChunk(chunk, samples) || chunk.minMs < nextMs || chunk.maxMs > endMs)
        isPlain = false;
      nextMs = chunk.maxMs + 1;
      chunks.push({ chunk, from, count: samples.length - from });
    }
  } catch (error) {
    throw error instanceof FormatError ? new CorruptCopyError(copy, error) : error;
  }
  return isPlain;
}

function markersIn(copy: SampleIndexes, samples: Samples): number[] {
  const markers: number[] = [];
  for (let i = 0; i < copy.length; i++) if (samples.isStale(copy[i])) markers.push(copy[i]);
  return markers;
}
