import type { BackendStream } from '../../backend/stream/backend-stream.ts';
import type { BackendSeries } from '../../backend/stream/sorter.ts';
import type { Copy } from '../../dedup/copy.ts';
import { compareLabels, compareText, type Labels } from '../../model/labels.ts';
import type { SeriesBlock } from '../../wasm/series-block.ts';
import type { ReplicaRead } from '../fanout/replica-read.ts';
import type { SetPlan } from '../plan/plan.ts';

/** What the merge reads from. */
export interface Input {
  readonly stream: BackendStream;
  readonly replica: ReplicaRead;
}

/** A copy of a series, and whose it is. */
export interface ReplicaCopy extends Copy {
  readonly set: SetPlan;
  readonly replica: ReplicaRead;
  readonly variant: string;
}

/** In the order of leadership, with what one replica sent in several requests put together. */
export function copiesOf(inputs: readonly Input[]): ReplicaCopy[] {
  const copies: ReplicaCopy[] = [];
  for (const { stream, replica } of inputs) {
    const shown = stream.shown.head;
    if (!shown) continue;
    addCopy(copies, replica, shown);
    if (shown.twins) for (const twin of shown.twins) addCopy(copies, replica, twin);
  }
  return copies;
}

/**
 * One copy for each of `replicas`, with an empty one for those that lack the series. Nothing if the
 * copies are not simply theirs: some are from another set, or from a backend that stores replicas.
 */
export function oneCopyEach(
  copies: ReplicaCopy[],
  replicas: readonly ReplicaRead[],
): ReplicaCopy[] | undefined {
  if (copies.some(({ set, variant }) => set !== replicas[0].set || variant !== ''))
    return undefined;
  if (copies.length === replicas.length) return copies;
  return replicas.map(
    (replica) => copies.find((copy) => copy.replica === replica) ?? copyOf(replica, [], ''),
  );
}

function copyOf(replica: ReplicaRead, chunks: Copy['chunks'], variant: string): ReplicaCopy {
  return { chunks, set: replica.set, isReader: replica.plan.isReader, replica, variant };
}

function addCopy(
  copies: ReplicaCopy[],
  replica: ReplicaRead,
  { chunks, variant }: BackendSeries,
): void {
  const copy = copyOf(replica, chunks, variant);
  let at = copies.length;
  for (; at > 0; at--) {
    const other = copies[at - 1];
    if (other.replica === replica && other.variant === variant) {
      copies[at - 1] = { ...copy, chunks: [...other.chunks, ...chunks] };
      return;
    }
    if ((other.replica.rank - replica.rank || compareText(other.variant, variant)) < 0) break;
  }
  if (at === copies.length) copies.push(copy);
  else copies.splice(at, 0, copy);
}

/** How many series from their heads on all the inputs have in runs, if they are peers in one set. */
export function sharedBlockLength(inputs: readonly Input[]): number {
  let length = Infinity;
  for (const { stream, replica } of inputs) {
    const isPeer = replica.set === inputs[0].replica.set && replica.streams.length === 1;
    length = Math.min(length, isPeer || inputs.length === 1 ? stream.shown.blockLength : 0);
  }
  return length;
}

/** Those runs, in the order of leadership; nothing unless all have the same labels, less than `limit`. */
export function blocksOf(
  inputs: readonly Input[],
  length: number,
  limit: Labels | undefined,
): SeriesBlock[] | undefined {
  const runs = inputs
    .toSorted((a, b) => a.replica.rank - b.replica.rank)
    .map(({ stream }) => stream.shown.run(length));
  const [leader, ...peers] = runs;
  if (limit && compareLabels(leader.labelsAt(length - 1), limit) >= 0) return undefined;
  return peers.every((peer) => peer.hasLabelsOf(leader)) ? runs : undefined;
}
