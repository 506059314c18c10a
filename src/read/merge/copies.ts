import type { BackendStream } from '../../backend/stream/backend-stream.ts';
import type { BackendSeries } from '../../backend/stream/sorter.ts';
import type { Copy } from '../../dedup/copy.ts';
import { compareText } from '../../model/labels.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import type { SetPlan } from '../plan/plan.ts';

/** One stream that the merge reads from, and the replica that sends it. */
export interface Input {
  readonly stream: BackendStream;
  readonly replica: ReplicaStreams;
}

/** A copy of a series, and whose it is. */
export interface ReplicaCopy extends Copy {
  readonly set: SetPlan;
  readonly replica: ReplicaStreams;
  readonly variant: string;
}

/** The copies of the series at the inputs' heads, the leader's first. One replica's streams are joined. */
export function copiesOf(inputs: readonly Input[]): ReplicaCopy[] {
  const copies: ReplicaCopy[] = [];
  for (const { stream, replica } of inputs) {
    const head = stream.queue.head;
    if (!head) continue;
    addCopy(copies, replica, head);
    if (head.otherVariants) for (const other of head.otherVariants) addCopy(copies, replica, other);
  }
  return copies;
}

/**
 * One copy for each of `replicas`, with an empty one for those that lack the series. Returns undefined
 * if any copy is from another set, or from a backend that stores replicas.
 */
export function oneCopyEach(
  copies: ReplicaCopy[],
  replicas: readonly ReplicaStreams[],
): ReplicaCopy[] | undefined {
  if (copies.some(({ set, variant }) => set !== replicas[0].set || variant !== ''))
    return undefined;
  if (copies.length === replicas.length) return copies;
  return replicas.map(
    (replica) => copies.find((copy) => copy.replica === replica) ?? copyOf(replica, [], ''),
  );
}

function copyOf(replica: ReplicaStreams, chunks: Copy['chunks'], variant: string): ReplicaCopy {
  return { chunks, set: replica.set, isReader: replica.plan.isReader, replica, variant };
}

function addCopy(
  copies: ReplicaCopy[],
  replica: ReplicaStreams,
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
