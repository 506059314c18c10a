import type { EncodeOptions } from '../chunk/encode.ts';
import { hasMetricName, type Labels, UP_BYTES } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import type { Chunks } from '../model/series.ts';
import type { Copy } from './copy.ts';
import { countFills, type Decision, UNCHANGED, usedCopiesOf } from './decision.ts';
import { type DecodedSeries, decodeCopies } from './decoded.ts';
import { FastPath } from './fast-path.ts';
import { type Lifetime, lifetimeOf } from './presence/lifetime.ts';
import {
  candidatesOf,
  findOverruled,
  NO_VERDICT,
  presenceOf,
  type Verdict,
  withMarkers,
} from './presence/presence.ts';
import { splice } from './splice.ts';
import { ValueChooser } from './values/choose.ts';

export interface Chunking extends EncodeOptions {
  /** Whether chunks that could pass through are re-encoded too. */
  readonly reencodeAll: boolean;
}

export interface DeduplicatorOptions {
  readonly query: Query;
  /** The clock before the replicas were asked. */
  readonly nowMs: number;
  readonly chunking: Chunking;
  /** Scratch space for a series. It holds nothing between calls. */
  readonly samples: Samples;
  /** Charges the read's memory budget. Throws a `LimitError` when it is full. */
  readonly charge: (bytes: number) => void;
}

export interface Deduplicated {
  /** Checked, in order, in range and apart. None if nothing of the series is left. */
  readonly chunks: Chunks;
  readonly samples: number;
  readonly startTimesDropped: number;
  readonly decision: Decision;
  /** When each copy has the series. Unset for a single copy, and once there is a verdict. */
  readonly lifetime: Lifetime | undefined;
  readonly wasDecoded: boolean;
}

/** Turns the replicas' copies of each series of one query into one. See docs/deduplication.md. */
export class Deduplicator {
  readonly #options: DeduplicatorOptions;
  readonly #fastPath: FastPath;
  readonly #values: ValueChooser;

  constructor(options: DeduplicatorOptions) {
    const { query, nowMs, samples, chunking, charge } = options;
    this.#options = options;
    this.#fastPath = new FastPath(query, nowMs, samples, chunking.keepsStartTimes);
    this.#values = new ValueChooser(query, charge);
  }

  /** Takes copies in leader order. Throws a `CorruptCopyError`. */
  merge(labels: Labels, copies: readonly Copy[], verdict?: Verdict): Deduplicated {
    const passed = verdict ? undefined : this.pass(labels, copies);
    if (passed) return passed;
    const { chunking, samples, nowMs } = this.#options;
    try {
      const series = decodeCopies(copies, samples, nowMs);
      const lifetime = verdict || copies.length === 1 ? undefined : lifetimeOf(series);
      const { indexes, decision } = this.#decide(labels, series, verdict ?? NO_VERDICT);
      return {
        chunks: this.#encode(series, indexes, decision),
        samples: indexes.length,
        startTimesDropped: chunking.keepsStartTimes ? 0 : samples.countStartTimes(indexes),
        decision,
        lifetime,
        wasDecoded: true,
      };
    } finally {
      samples.clear();
    }
  }

  /** What `merge` gives, if that is one copy in its own chunks and takes no decoding to find. */
  pass(labels: Labels, copies: readonly Copy[]): Deduplicated | undefined {
    const passed = !this.#options.chunking.reencodeAll && this.#fastPath.pass(labels, copies);
    if (!passed) return undefined;
    const { copy, samples, filled, lifetime } = passed;
    const flaw = copies[0].chunks.length > 0 ? 'hole' : 'absent';
    const decision: Decision =
      copy === 0 ? UNCHANGED : { usedCopies: [copy], flaw, filled, overruled: [] };
    const { chunks } = copies[copy];
    return { chunks, samples, startTimesDropped: 0, decision, lifetime, wasDecoded: false };
  }

  /** The times of each copy's samples. Throws a `CorruptCopyError`. */
  timesOf(copies: readonly Copy[]): Float64Array[] {
    const { samples, nowMs } = this.#options;
    try {
      const decoded = decodeCopies(copies, samples, nowMs).copies;
      return decoded.map((copy) => Float64Array.from(copy, (at) => samples.times[at]));
    } finally {
      samples.clear();
    }
  }

  /** The two questions, in their order: does the series exist at this time, and whose values? */
  #decide(
    labels: Labels,
    series: DecodedSeries,
    verdict: Verdict,
  ): { indexes: SampleIndexes; decision: Decision } {
    const { copies } = series;
    const first = Math.max(
      0,
      copies.findIndex(({ length }) => length > 0),
    );
    const hasValues = series.valuesByCopy.some(({ length }) => length > 0);
    const isAlone = copies.every((copy, i) => i === first || copy.length === 0);
    if ((isAlone && verdict.overrulings.length === 0) || !hasValues) {
      const filled = series.valuesByCopy[first].length;
      const ofPeer: Decision = { usedCopies: [first], flaw: 'absent', filled, overruled: [] };
      return { indexes: copies[first], decision: first === 0 ? UNCHANGED : ofPeer };
    }
    const presence = presenceOf(series, verdict);
    const candidates = candidatesOf(series, presence);
    const choice = this.#values.choose(labels, series, presence, candidates);
    const { valueIndexes, flaw, hasDifferentCounters } = choice;
    return {
      indexes: withMarkers(series, valueIndexes, presence),
      decision: {
        flaw,
        hasDifferentCounters,
        usedCopies: usedCopiesOf(series, valueIndexes),
        filled: countFills(series, valueIndexes, hasMetricName(labels, UP_BYTES)),
        overruled: findOverruled(series, verdict),
      },
    };
  }

  #encode(series: DecodedSeries, indexes: SampleIndexes, { usedCopies }: Decision): Chunks {
    const { chunking } = this.#options;
    const reusable = chunking.reencodeAll ? [] : series.chunks;
    const isOneCopy =
      usedCopies.length === 1 && indexes.length === series.copies[usedCopies[0]].length;
    const minSamples = isOneCopy ? 0 : chunking.samplesPerChunk / 2;
    return splice(series.samples, indexes, reusable, chunking, minSamples);
  }
}
