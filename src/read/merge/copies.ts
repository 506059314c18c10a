import { asBackendError } from '../../backend/errors.ts';
import type { BackendSeries } from '../../backend/stream/sorter.ts';
import { listChunks } from '../../chunk/scan.ts';
import { type Copy, CorruptCopyError } from '../../dedup/copy.ts';
import { compareText } from '../../model/labels.ts';
import { intersect, isEmpty } from '../../model/time.ts';
import type { SetPlan } from '../plan/plan.ts';
import type { Input, MergedReplica } from './inputs.ts';

/** A copy of a series, and whose it is. */
export interface ReplicaCopy extends Copy {
  readonly set: SetPlan;
  readonly replica: MergedReplica;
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
  replicas: readonly MergedReplica[],
): ReplicaCopy[] | undefined {
  if (copies.some(({ set, variant }) => set !== replicas[0].set || variant !== ''))
    return undefined;
  if (copies.length === replicas.length) return copies;
  return replicas.map(
    (replica) => copies.find((copy) => copy.replica === replica) ?? copyOf(replica, [], ''),
  );
}

/** Gives what `decode` gives. If a copy is corrupt, it fails that copy's replica and gives nothing. */
export function unlessCorrupt<T>(copies: readonly ReplicaCopy[], decode: () => T): T | undefined {
  try {
    return decode();
  } catch (error) {
    const corrupt = error instanceof CorruptCopyError && copies.find((copy) => copy === error.copy);
    if (!corrupt) throw error;
    corrupt.replica.reply.fail(asBackendError(error));
    return undefined;
  }
}

function copyOf(replica: MergedReplica, chunks: Copy['chunks'], variant: string): ReplicaCopy {
  return { chunks, set: replica.set, isCaller: replica.plan.isCaller, replica, variant };
}

function addCopy(
  copies: ReplicaCopy[],
  replica: MergedReplica,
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

/** Whether two sets have samples of one series for the same time, going by their chunks' bounds. */
export function setsOverlap(copies: readonly ReplicaCopy[]): boolean {
  // Copies come in order of set, so most series are settled here.
  if (copies[0].set === copies[copies.length - 1].set) return false;
  const spans = copies
    .flatMap(({ chunks, set }) =>
      listChunks(chunks).map(({ minMs, maxMs }) => ({
        set,
        ...intersect(set.range, { startMs: minMs, endMs: maxMs }),
      })),
    )
    .filter((span) => !isEmpty(span))
    .sort((a, b) => a.startMs - b.startMs);
  let [furthest] = spans;
  for (const span of spans) {
    if (span.set !== furthest.set && span.startMs <= furthest.endMs) return true;
    if (span.endMs > furthest.endMs) furthest = span;
  }
  return false;
}
