import type { EncodeOptions } from '../chunk/encode.ts';
import type { Labels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import type { Chunks } from '../model/series.ts';
import type { ReadStats } from '../telemetry/read-stats.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import type { Copy, CopySet } from './copy.ts';
import { Decider, type Undecided } from './decider.ts';
import type { Decision } from './decision.ts';
import { type DecodedSeries, decodeCopies } from './decoded.ts';
import type { Evidence } from './evidence.ts';
import { FastPath } from './fast-path.ts';
import { splice } from './splice.ts';

export interface Chunking extends EncodeOptions {
  /** Whether chunks that could pass through are re-encoded too. */
  readonly reencodeAll: boolean;
}

export interface DeduplicatorOptions {
  readonly query: Query;
  /** The clock before the replicas were asked. */
  readonly nowMs: number;
  readonly chunking: Chunking;
  readonly stats: ReadStats;
  /** Scratch space for a series, and for its target's `up`. Neither holds anything between calls. */
  readonly samples: Samples;
  readonly upSamples: Samples;
  /** Hears of memory that is kept from one series to the next. */
  readonly hold: (bytes: number) => void;
}

export interface Deduplicated {
  /** Checked, in order, in range and apart. None if nothing of the series is left. */
  readonly chunks: Chunks;
  /** Unset where the leader's chunks passed without being decoded. */
  readonly decision?: Decision;
}

/** Turns the replicas' copies of each series of one query into one. See docs/deduplication.md. */
export class Deduplicator {
  readonly #options: DeduplicatorOptions;
  readonly #fastPath: FastPath;
  readonly #decider: Decider;

  constructor(options: DeduplicatorOptions) {
    this.#options = options;
    this.#fastPath = new FastPath(options.query, options.nowMs, options.chunking.keepsStartTimes);
    this.#decider = new Decider(options.query, options.upSamples, options.hold);
  }

  /**
   * Takes copies in leader order. With `evidence`, they must be one for each replica of one set that
   * answered; without, the series exists wherever any copy has it. Throws a `CorruptCopyError`.
   */
  merge(labels: Labels, copies: readonly Copy[], evidence?: Evidence): Deduplicated | Undecided {
    const { chunking, samples, nowMs, stats } = this.#options;
    const passed = chunking.reencodeAll ? 0 : this.#fastPath.passSeries(labels, copies);
    if (passed > 0) {
      stats.samples += passed;
      for (const { fresh, count } of copies[0].chunks) this.#countChunks(fresh, count);
      return { chunks: copies[0].chunks };
    }
    try {
      const series = decodeCopies(copies, samples, nowMs);
      const outcome = this.#decider.decide(labels, series, evidence);
      if ('needsUpOf' in outcome) return outcome;
      const { indexes, decision } = outcome;
      this.#count(indexes, decision);
      return { chunks: this.#encode(series, indexes, decision), decision };
    } finally {
      samples.clear();
    }
  }

  /** Takes blocks with the same label sets. Says how many of the leader's series go out as they are. */
  pass(blocks: readonly SeriesBlock[], set: CopySet, hasPeers: boolean): number {
    if (this.#options.chunking.reencodeAll) return 0;
    const { series, chunks, samples } = this.#fastPath.passBlock(blocks, set, hasPeers);
    this.#options.stats.samples += samples;
    this.#countChunks(false, chunks);
    return series;
  }

  #encode(series: DecodedSeries, indexes: SampleIndexes, { usedCopies }: Decision): Chunks {
    const { chunking } = this.#options;
    const reusable = chunking.reencodeAll ? [] : series.chunks;
    const isOneCopy =
      usedCopies.length === 1 && indexes.length === series.copies[usedCopies[0]].length;
    const minSamples = isOneCopy ? 0 : chunking.samplesPerChunk / 2;
    const chunks = splice(series.samples, indexes, reusable, chunking, minSamples);
    for (const { fresh } of chunks) this.#countChunks(fresh, 1);
    return chunks;
  }

  #count(indexes: SampleIndexes, { filled, overruled }: Decision): void {
    const { stats, chunking, samples } = this.#options;
    stats.samples += indexes.length;
    if (!chunking.keepsStartTimes) stats.startTimesDropped += samples.countStartTimes(indexes);
    stats.samplesFilled += filled;
    if (overruled.length > 0) stats.seriesOverruled++;
    for (const stretch of overruled) stats.samplesOverruled += stretch.samples;
  }

  #countChunks(fresh: boolean, chunks: number): void {
    if (fresh) this.#options.stats.chunksReencoded += chunks;
    else this.#options.stats.chunksPassed += chunks;
  }
}
