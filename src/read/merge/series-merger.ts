import { type Decision, UNCHANGED } from '../../dedup/decision.ts';
import type { Deduplicated, Deduplicator } from '../../dedup/deduplicator.ts';
import type { Dispute } from '../../dedup/presence/groups.ts';
import { compareLabels, type Labels } from '../../model/labels.ts';
import { searchFirst } from '../../model/search.ts';
import type { EncodedChunks, Series } from '../../model/series.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { ReadStats } from '../../telemetry/metrics.ts';
import { SeriesBlock, type SeriesOrBlock } from '../../wasm/series-block.ts';
import { mayHaveSkipped } from '../fanout/failover.ts';
import type { SetPlan } from '../plan/plan.ts';
import { copiesOf, oneCopyEach, type ReplicaCopy, setsOverlap, unlessCorrupt } from './copies.ts';
import { Holdback } from './holdback.ts';
import type { Input, MergedReplica } from './inputs.ts';
import type { Merger } from './merge.ts';

const LABELS_ALONE: Deduplicated = {
  chunks: [],
  samples: 0,
  startTimesDropped: 0,
  decision: UNCHANGED,
  lifetime: undefined,
  wasDecoded: false,
};

export interface SeriesMergerOptions {
  /** Unset where only labels are wanted. */
  readonly deduplicator: Deduplicator | undefined;
  /** False where a series exists wherever any replica has it, even beside its replacement. */
  readonly findsReplacements: boolean;
  readonly lease: Lease;
  readonly stats: ReadStats;
  /** Whether successive series that need no change may go out as one block. */
  readonly inBlocks: boolean;
  /** Sees what became of each series, even of one that was overruled and has no chunks left. */
  readonly onMerged?: (series: Series, copies: readonly ReplicaCopy[], decision: Decision) => void;
}

/** The live replicas of one set, the leader first. Only series from the same list are compared. */
interface Comparison {
  readonly id: number;
  readonly replicas: readonly MergedReplica[];
}

interface Merged {
  readonly labels: Labels;
  readonly result: Deduplicated;
  /** None unless they are still needed. */
  readonly copies: readonly ReplicaCopy[];
  readonly dispute: Dispute | undefined;
}

/** Deduplicates: makes one series of the replicas' copies. */
export class SeriesMerger implements Merger {
  readonly #options: SeriesMergerOptions;
  readonly #holdback: Holdback<Merged | SeriesBlock>;
  #comparisons = new Map<SetPlan, Comparison>();
  #comparisonCount = 0;
  /** A series that needs a closer look is often followed by another, so a block is tried only after one that did not. */
  #isWorthTryingBlock = true;

  constructor(options: SeriesMergerOptions) {
    this.#options = options;
    this.#holdback = new Holdback(options.lease, options.stats);
  }

  reset(replicas: readonly MergedReplica[]): void {
    const bySet = new Map<SetPlan, MergedReplica[]>();
    for (const replica of this.#options.findsReplacements ? replicas : [])
      bySet.set(replica.set, [...(bySet.get(replica.set) ?? []), replica]);
    const earlier = this.#comparisons;
    this.#comparisons = new Map();
    for (const [set, live] of bySet) {
      if (live.length < 2) continue;
      live.sort((a, b) => a.rank - b.rank);
      const old = earlier.get(set);
      const isSame = old?.replicas.length === live.length && old.replicas[0] === live[0];
      this.#comparisons.set(set, isSame ? old : { id: ++this.#comparisonCount, replicas: live });
    }
  }

  merge(labels: Labels, inputs: readonly Input[], limit: Labels | undefined): number {
    const inBlock = this.#options.inBlocks ? this.#mergeBlock(inputs, limit) : 0;
    return inBlock || Number(this.#mergeSeries(labels, inputs));
  }

  #mergeSeries(labels: Labels, inputs: readonly Input[]): boolean {
    const { deduplicator, onMerged, stats } = this.#options;
    const holdback = this.#holdback;
    if (!holdback.admits(labels)) return false;
    const found = copiesOf(inputs);
    const comparison = this.#comparisons.get(found[0].set);
    const ofEach = comparison && oneCopyEach(found, comparison.replicas);
    const copies = ofEach ?? found;
    const result = deduplicator
      ? unlessCorrupt(copies, () => deduplicator.merge(labels, copies))
      : LABELS_ALONE;
    if (!result) return false;
    if (setsOverlap(copies)) stats.overlappingSeries++;
    const { lifetime } = result;
    const dispute = ofEach && lifetime && holdback.compare(comparison.id, labels, copies, lifetime);
    if (dispute && deduplicator) {
      let times: Float64Array[] | undefined;
      dispute.member.scrapes ??= () => {
        times ??= unlessCorrupt(copies, () => deduplicator.timesOf(copies)) ?? [];
        return times;
      };
      holdback.awaitVerdict(dispute, copies);
    }
    holdback.count(labels, result.chunks);
    holdback.push({ labels, result, copies: dispute || onMerged ? copies : [], dispute });
    this.#isWorthTryingBlock = !result.wasDecoded && !dispute;
    return true;
  }

  /**
   * Passes the series from the inputs' heads on that can go out as one replica sent them, and sort before
   * `limit`. Without it the answer is the same, but slower. Returns how many passed.
   */
  #mergeBlock(inputs: readonly Input[], limit: Labels | undefined): number {
    const { deduplicator, stats } = this.#options;
    const most = this.#isWorthTryingBlock ? sharedBlockLength(inputs) : 0;
    if (!deduplicator || most < 2) return 0;
    const ranked = inputs.toSorted((a, b) => a.replica.rank - b.replica.rank);
    const blocks = ranked.map(({ stream }) => stream.queue.peekBlock(most));
    const length = sharedSeries(blocks, limit);
    if (length < 2) return 0;

    const holdback = this.#holdback;
    const { set } = ranked[0].replica;
    const comparison = this.#comparisons.get(set);
    const replicas = comparison?.replicas ?? ranked.map(({ replica }) => replica);
    // A replica without a block has answered, and lacks these series.
    const blockOf = replicas.map((each) => blocks[ranked.findIndex((i) => i.replica === each)]);
    // Nothing keeps the copies of a series that passes, so the next series uses them again.
    const copies = replicas.map(({ plan: { isCaller } }) => ({
      chunks: [] as EncodedChunks[],
      set,
      isCaller,
    }));
    let source = 0;
    let count = 0;
    for (; count < length; count++) {
      const labels = blocks[0].labelsAt(count);
      if (!holdback.admits(labels)) break;
      for (let i = 0; i < copies.length; i++)
        if (blockOf[i]) copies[i].chunks[0] = blockOf[i].chunksAt(count);
      const result = deduplicator.pass(labels, copies);
      if (!result || (count > 0 && result.decision.usedCopies[0] !== source)) break;
      const { lifetime } = result;
      if (comparison && lifetime && holdback.compare(comparison.id, labels, copies, lifetime))
        break;
      source = result.decision.usedCopies[0];
      holdback.count(labels, result.chunks);
      countSeries(result, stats);
    }
    this.#isWorthTryingBlock = count === length;
    if (count > 0) holdback.push(blockOf[source].slice(0, count));
    return count;
  }

  finish(): boolean {
    return this.#holdback.endMetric();
  }

  take(batch: SeriesOrBlock[]): boolean {
    const next = this.#holdback.shift();
    if (!next) return false;
    if (next instanceof SeriesBlock) {
      batch.push(next);
      return true;
    }
    const { deduplicator, stats, onMerged } = this.#options;
    const { labels, copies, dispute } = next;
    const result = (dispute && this.#applyVerdict(next, dispute)) ?? next.result;
    const { chunks, decision } = result;
    const series = { labels, chunks };
    if (decision.overruled.length > 0) stats.seriesOverruled++;
    for (const { by, samples } of decision.overruled) {
      stats.samplesOverruled += samples;
      copies[by].replica.hasOverruled ||= copies[by].chunks.length === 0;
    }
    const isEmpty = deduplicator && chunks.length === 0;
    if (!isEmpty) countSeries(result, stats);
    onMerged?.(series, copies, decision);
    if (!isEmpty) batch.push(series);
    return true;
  }

  #applyVerdict({ labels, copies }: Merged, { group, member }: Dispute): Deduplicated | undefined {
    const verdict = group.verdictOn(member);
    member.scrapes = undefined;
    // A replica that sent its series out of order may have had this one after all.
    const isUnsure = copies.some(({ replica }) => mayHaveSkipped(replica.reply.error));
    if (!verdict || isUnsure) return undefined;
    return unlessCorrupt(copies, () => this.#options.deduplicator?.merge(labels, copies, verdict));
  }
}

function countSeries(result: Deduplicated, stats: ReadStats): void {
  stats.series++;
  stats.samples += result.samples;
  stats.samplesFilled += result.decision.filled;
  if (result.decision.usedCopies[0] > 0) stats.seriesFromPeer++;
  stats.startTimesDropped += result.startTimesDropped;
  for (const each of result.chunks) {
    const count = 'count' in each ? each.count : 1;
    if (each.fresh) stats.chunksReencoded += count;
    else stats.chunksPassed += count;
  }
}

/** The length of the shortest block at the inputs' heads; 0 unless they are replicas of one set. */
function sharedBlockLength(inputs: readonly Input[]): number {
  let length = Infinity;
  for (const { stream, replica } of inputs) {
    const isPeer = replica.set === inputs[0].replica.set && replica.reply.streams.length === 1;
    length = Math.min(length, isPeer || inputs.length === 1 ? stream.queue.blockLength : 0);
  }
  return length;
}

/** How many series from the start on have the same labels in all the blocks, and sort before `limit`. */
function sharedSeries([leader, ...peers]: SeriesBlock[], limit: Labels | undefined): number {
  const isShared = (length: number): boolean => {
    if (limit && compareLabels(leader.labelsAt(length - 1), limit) >= 0) return false;
    const own = leader.slice(0, length);
    return peers.every((peer) => peer.slice(0, length).hasLabelsOf(own));
  };
  if (isShared(leader.length)) return leader.length;
  // Where sets interleave, even the second series is not shared.
  return isShared(2) ? searchFirst(leader.length, (row) => !isShared(row + 1)) : 1;
}
