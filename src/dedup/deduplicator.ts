import type { EncodeOptions } from '../chunk/encode.ts';
import type { Labels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import type { Chunks } from '../model/series.ts';
import type { ReadStats } from '../telemetry/read-stats.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import type { Copy } from './copy.ts';
import { Decider, type Undecided } from './decider.ts';
import { type Decision, UNCHANGED } from './decision.ts';
import { type DecodedSeries, decodeCopies } from './decoded.ts';
import type { Evidence } from './evidence.ts';
import { FastPath, type Passed } from './fast-path.ts';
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
  readonly decision: Decision;
  readonly wasDecoded: boolean;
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
    const { chunking, samples, nowMs } = this.#options;
    const passed = !chunking.reencodeAll && this.#fastPath.pass(() => labels, copies);
    if (passed) {
      const { copy, filled } = passed;
      this.#countPassed(passed, copies);
      const decision: Decision =
        copy === 0 ? UNCHANGED : { ...UNCHANGED, usedCopies: [copy], flaw: 'hole', filled };
      return { chunks: copies[copy].chunks, decision, wasDecoded: false };
    }
    try {
      const series = decodeCopies(copies, samples, nowMs);
      const outcome = this.#decider.decide(labels, series, evidence);
      if ('needsUpOf' in outcome) return outcome;
      const { indexes, decision } = outcome;
      this.#count(indexes, decision);
      return { chunks: this.#encode(series, indexes, decision), decision, wasDecoded: true };
    } finally {
      samples.clear();
    }
  }

  /** Says how many series from the start of a block go out as one replica has them, and which. */
  pass(block: SeriesBlock, copiesAt: (row: number) => Copy[]): { copy: number; count: number } {
    let copy = 0;
    let count = 0;
    const labels = (): Labels => block.labelsAt(count);
    for (; count < block.length && !this.#options.chunking.reencodeAll; count++) {
      const copies = copiesAt(count);
      const passed = this.#fastPath.pass(labels, copies);
      if (!passed || (count > 0 && passed.copy !== copy)) break;
      copy = passed.copy;
      this.#countPassed(passed, copies);
    }
    return { copy, count };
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

  #countPassed({ copy, samples, filled }: Passed, copies: readonly Copy[]): void {
    this.#options.stats.samples += samples;
    this.#options.stats.samplesFilled += filled;
    for (const { fresh, count } of copies[copy].chunks) this.#countChunks(fresh, count);
  }

  #countChunks(fresh: boolean, chunks: number): void {
    if (fresh) this.#options.stats.chunksReencoded += chunks;
    else this.#options.stats.chunksPassed += chunks;
  }
}
