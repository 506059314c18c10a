import type { Copy } from '../../dedup/copy.ts';
import type { Deduplicator } from '../../dedup/deduplicator.ts';
import { compareLabels, type Labels } from '../../model/labels.ts';
import { searchFirst } from '../../model/search.ts';
import type { SeriesBlock } from '../../wasm/series-block.ts';
import type { Input } from './copies.ts';
import type { Outcome, SeriesMerger } from './series-merger.ts';

/**
 * Passes series blocks as far as dedup/fast-path.ts allows. Where the replicas have the same series
 * and one replica's need no change, a block of those goes out as it came. Without it, the answer is
 * the same but slower.
 */
export class BlockMerger {
  readonly #deduplicator: Pick<Deduplicator, 'pass'>;
  readonly #seriesMerger: Pick<SeriesMerger, 'liveReplicasOf'>;
  /** A series that needs a closer look is often followed by another, so a block is tried only after one that did not. */
  #isWorthTrying = true;

  constructor(
    deduplicator: Pick<Deduplicator, 'pass'>,
    seriesMerger: Pick<SeriesMerger, 'liveReplicasOf'>,
  ) {
    this.#deduplicator = deduplicator;
    this.#seriesMerger = seriesMerger;
  }

  /** Takes note of what became of a series that was merged by itself. */
  record(outcome: Outcome): void {
    this.#isWorthTrying = outcome === 'unchanged';
  }

  /** The series from the inputs' heads on that can go out unchanged and sort before `limit`, if any. */
  merge(inputs: readonly Input[], limit: Labels | undefined): SeriesBlock | undefined {
    const most = this.#isWorthTrying ? sharedBlockLength(inputs) : 0;
    if (most < 2) return undefined;
    const ranked = inputs.toSorted((a, b) => a.replica.rank - b.replica.rank);
    const { replica } = ranked[0];
    const live = this.#seriesMerger.liveReplicasOf(replica.set);
    // If the leader lacks these series, each needs a look at `up`.
    if (live && replica !== live[0]) return undefined;
    const blocks = ranked.map(({ stream }) => stream.queue.peekBlock(most));
    const length = sharedSeries(blocks, limit);
    if (length < 2) return undefined;

    const { set, plan } = replica;
    // An empty copy says that the peers answered, and lack the series.
    const lacking: Copy[] =
      live && blocks.length === 1 ? [{ chunks: [], set, isReader: false }] : [];
    const copiesAt = (row: number): Copy[] => {
      const copies: Copy[] = [];
      for (const block of blocks)
        copies.push({ chunks: [block.chunksAt(row)], set, isReader: plan.isReader });
      if (lacking.length > 0) copies.push(...lacking);
      return copies;
    };
    const { copy, count } = this.#deduplicator.pass(blocks[0].slice(0, length), copiesAt);
    this.#isWorthTrying = count === length;
    return count > 0 ? blocks[copy].slice(0, count) : undefined;
  }
}

/** The length of the shortest block at the inputs' heads; 0 unless they are replicas of one set. */
function sharedBlockLength(inputs: readonly Input[]): number {
  let length = Infinity;
  for (const { stream, replica } of inputs) {
    const isPeer = replica.set === inputs[0].replica.set && replica.streams.length === 1;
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
