import type { CutOptions } from '../chunk/cut.ts';
import { decodeChunk } from '../chunk/decode.ts';
import { unpack } from '../chunk/packs.ts';
import { type Labels, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { Run } from '../model/run.ts';
import type { Picks, Samples } from '../model/samples.ts';
import type { Chunk, Chunks } from '../model/series.ts';
import type { Tally } from '../model/telemetry.ts';
import type { TimeRange } from '../model/time.ts';
import { blame, type Copy } from './copy.ts';
import { HOLE, Intervals } from './intervals.ts';
import { type DecodedChunk, splice } from './splice.ts';
import { weave } from './weave.ts';
import { countIfWhole, countWhileWhole } from './whole.ts';

const COUNTER_NAME = /_(total|count|sum|bucket)$/;
const COUNTER_FUNCTIONS = new Set(['rate', 'irate', 'increase', 'resets']);
/** How far around a hole peers are decoded: enough to see their interval and their resets. */
const MARGIN_INTERVALS = 8;

export interface Chunking extends CutOptions {
  /** Whether chunks that could pass through are cut anew too. */
  readonly recutAll: boolean;
}

/** Turns the replicas' copies of each series of one query into one. See docs/deduplication.md. */
export class Deduplicator {
  readonly #query: Query;
  readonly #chunking: Chunking;
  readonly #samples: Samples;
  readonly #tally: Tally;
  #decoded: DecodedChunk[] = [];

  /** `samples` is scratch space, which holds nothing between calls. */
  constructor(query: Query, chunking: Chunking, samples: Samples, tally: Tally) {
    this.#query = query;
    this.#chunking = chunking;
    this.#samples = samples;
    this.#tally = tally;
  }

  /**
   * Takes copies in the order of leadership, and gives checked chunks that are in order, in range
   * and apart; none if no copy has a sample in range. Throws a `CorruptCopyError`.
   */
  merge(labels: Labels, copies: readonly Copy[]): Chunks {
    const whole = this.#chunking.recutAll ? 0 : countIfWhole(copies, this.#query.range.endMs);
    if (whole > 0) {
      this.#tally.samples += whole;
      for (const { fresh, count } of copies[0].chunks) this.#count(fresh, count);
      return copies[0].chunks;
    }
    const chunks = this.#rework(labels, copies);
    for (const { fresh } of chunks) this.#count(fresh, 1);
    return chunks;
  }

  /** Takes runs with the same label sets. Says how many of the leader's series go out as they are. */
  pass(runs: readonly Run[], range: TimeRange): number {
    if (this.#chunking.recutAll) return 0;
    const { series, chunks, samples } = countWhileWhole(runs, range, this.#query.range.endMs);
    this.#tally.samples += samples;
    this.#count(false, chunks);
    return series;
  }

  #count(fresh: boolean, chunks: number): void {
    if (fresh) this.#tally.chunksRecut += chunks;
    else this.#tally.chunksPassed += chunks;
  }

  #rework(labels: Labels, copies: readonly Copy[]): Chunk[] {
    const samples = this.#samples;
    try {
      const leader = this.#decode(copies[0], unpack(copies[0].chunks));
      if (leader.length === 0)
        return copies.length > 1 ? this.#rework(labels, copies.slice(1)) : [];
      const leaderEnd = samples.length;
      const picks = copies.length > 1 ? this.#weave(labels, leader, copies.slice(1)) : leader;
      let filled = 0;
      for (let i = 0; i < picks.length; i++) if (picks[i] >= leaderEnd) filled++;

      const { recutAll, samplesPerChunk } = this.#chunking;
      const minSamples = filled > 0 || picks.length !== leader.length ? samplesPerChunk / 2 : 0;
      const chunks = splice(
        samples,
        picks,
        recutAll ? [] : this.#decoded,
        this.#chunking,
        minSamples,
      );
      this.#tally.samples += picks.length;
      this.#tally.samplesFilled += filled;
      return chunks;
    } finally {
      samples.clear();
      this.#decoded = [];
    }
  }

  #weave(labels: Labels, leader: Picks, peers: readonly Copy[]): Picks {
    const samples = this.#samples;
    const intervals = new Intervals(samples.times, leader);
    const doubts = findDoubts(samples, leader, intervals);
    const marginMs = MARGIN_INTERVALS * intervals.coarsestMs || Infinity;
    const replicas = [leader];
    for (const peer of peers)
      replicas.push(this.#decode(peer, chunksNear(unpack(peer.chunks), doubts, marginMs)));
    intervals.consult(samples.times, replicas);
    const isCalledCounter = (): boolean =>
      COUNTER_FUNCTIONS.has(this.#query.hints?.func ?? '') ||
      COUNTER_NAME.test(labelValue(labels, METRIC_NAME));
    return weave(samples, replicas, intervals, isCalledCounter, this.#query.range.endMs);
  }

  #decode(copy: Copy, chunks: readonly Chunk[]): Picks {
    const samples = this.#samples;
    // Neighbouring indexes mean "no switch of replica" to the cutter, so copies are kept apart.
    samples.push(0, 0);
    const first = samples.length;
    try {
      for (const chunk of chunks) {
        const from = samples.length;
        decodeChunk(chunk, samples);
        this.#decoded.push({ chunk, from, count: samples.length - from });
      }
    } catch (error) {
      throw blame(copy, error);
    }
    return samples.inOrder(first, copy.range.startMs, copy.range.endMs);
  }
}

/** Where a peer could add something, in order: past either end, at holes and at stale markers. */
function findDoubts(samples: Samples, leader: Picks, intervals: Intervals): TimeRange[] {
  const { times } = samples;
  const wholeMs = HOLE * intervals.finestMs;
  const timeAt = (i: number): number => times[leader[i]];
  const doubts: TimeRange[] = [{ startMs: -Infinity, endMs: timeAt(0) }];
  for (let i = 1; i < leader.length; i++) {
    const gapMs = timeAt(i) - timeAt(i - 1);
    if (gapMs <= wholeMs && !samples.isStale(leader[i])) continue;
    const [startMs, endMs] = [timeAt(i - 1), timeAt(i)];
    if (gapMs > HOLE * intervals.across(startMs, endMs) || samples.isStale(leader[i]))
      doubts.push({ startMs, endMs });
  }
  doubts.push({ startMs: timeAt(leader.length - 1), endMs: Infinity });
  return doubts;
}

function chunksNear(
  chunks: readonly Chunk[],
  doubts: readonly TimeRange[],
  marginMs: number,
): Chunk[] {
  const sorted = chunks.toSorted((a, b) => a.minMs - b.minMs);
  let doubt = 0;
  return sorted.filter((chunk, i) => {
    // A chunk speaks for the silence after it too: it may have ended with a stale marker.
    const reachMs = Math.max(chunk.maxMs, sorted[i + 1]?.minMs ?? Infinity);
    while (doubts[doubt].endMs + marginMs < chunk.minMs) doubt++;
    return doubts[doubt].startMs - marginMs <= reachMs;
  });
}
