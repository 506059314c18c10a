import type { Deduplicator } from '../../dedup/deduplicator.ts';
import { compareLabels, type Labels } from '../../model/labels.ts';
import type { SeriesBlock } from '../../wasm/series-block.ts';
import type { Input } from './copies.ts';
import type { Outcome, SeriesMerger } from './series-merger.ts';

const MIN_STREAK = 4;

/**
 * Passes series blocks as far as dedup/fast-path.ts allows.
 * Where the replicas have the same series and the leader's need no change,
 * a block of the leader's goes out as it came. Without it, the answer is the same but slower.
 */
export class BlockMerger {
  readonly #deduplicator: Pick<Deduplicator, 'pass'>;
  readonly #seriesMerger: Pick<SeriesMerger, 'liveReplicasOf'>;
  /** Series in a row that went out unchanged. A try is at most twice as long, so a miss is cheap. */
  #streak = 0;

  constructor(
    deduplicator: Pick<Deduplicator, 'pass'>,
    seriesMerger: Pick<SeriesMerger, 'liveReplicasOf'>,
  ) {
    this.#deduplicator = deduplicator;
    this.#seriesMerger = seriesMerger;
  }

  /** Takes note of what became of a series that was merged by itself. */
  record(outcome: Outcome): void {
    if (outcome === 'unchanged') this.#streak++;
    else if (outcome === 'changed') this.#streak = 0;
  }

  /** The series from the inputs' heads on that can go out unchanged and sort before `limit`, if any. */
  merge(inputs: readonly Input[], limit: Labels | undefined): SeriesBlock | undefined {
    if (this.#streak < MIN_STREAK) return undefined;
    const length = Math.min(sharedBlockLength(inputs), 2 * this.#streak);
    if (length < 2) return undefined;
    const { set } = inputs[0].replica;
    const live = this.#seriesMerger.liveReplicasOf(set);
    // If the leader lacks these series, each needs a look at `up`.
    if (live && !inputs.some(({ replica }) => replica === live[0])) return undefined;
    const blocks = blocksOf(inputs, length, limit);
    const count = blocks
      ? this.#deduplicator.pass(blocks, set, blocks.length > 1 || live !== undefined)
      : 0;
    this.#streak = count < length ? 0 : this.#streak + count;
    if (!blocks || count === 0) return undefined;
    return blocks[0].slice(0, count);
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

/** The inputs' blocks, the leader's first, if all have the same label sets and end before `limit`. */
function blocksOf(
  inputs: readonly Input[],
  length: number,
  limit: Labels | undefined,
): SeriesBlock[] | undefined {
  const blocks = inputs
    .toSorted((a, b) => a.replica.rank - b.replica.rank)
    .map(({ stream }) => stream.queue.peekBlock(length));
  const [leader, ...live] = blocks;
  if (limit && compareLabels(leader.labelsAt(length - 1), limit) >= 0) return undefined;
  return live.every((peer) => peer.hasLabelsOf(leader)) ? blocks : undefined;
}
