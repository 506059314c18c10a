import { asBackendError } from '../../backend/errors.ts';
import { CorruptCopyError } from '../../dedup/copy.ts';
import { type Decision, UNCHANGED } from '../../dedup/decision.ts';
import type { Deduplicated, Deduplicator } from '../../dedup/deduplicator.ts';
import type { Labels } from '../../model/labels.ts';
import type { Series } from '../../model/series.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import type { SetPlan } from '../plan/plan.ts';
import { copiesOf, type Input, oneCopyEach, type ReplicaCopy } from './copies.ts';
import type { UpLookups } from './up-lookups.ts';

const LABELS_ALONE: Deduplicated = { chunks: [], decision: UNCHANGED, wasDecoded: false };

export interface SeriesMergerOptions {
  /** Unset where only labels are wanted. */
  readonly deduplicator: Deduplicator | undefined;
  /** Unset where a series exists wherever any replica has it. */
  readonly lookups: UpLookups | undefined;
  /** Says whether a series may go out, and may throw to end the read. */
  readonly admit: (labels: Labels) => boolean;
  /** Sees each series that goes out, and may throw to end the read. */
  readonly onSeries: (copies: readonly ReplicaCopy[]) => void;
  /** Sees what became of each series, even of one that was overruled and has no chunks left. */
  readonly onMerged?: (series: Series, copies: readonly ReplicaCopy[], decision: Decision) => void;
}

/** `retry`: the series must be merged again, without a corrupt copy or after a look-up of `up`. */
export type Outcome = 'unchanged' | 'changed' | 'dropped' | 'retry';

/** Makes one series of the replicas' copies, and looks up `up` when the deduplicator needs it. */
export class SeriesMerger {
  /** The look-up of `up` that the next series is waiting for. The caller awaits and clears it. */
  pendingLookup: Promise<void> | undefined;
  readonly #options: SeriesMergerOptions;
  readonly #liveBySet = new Map<SetPlan, ReplicaStreams[]>();

  constructor(options: SeriesMergerOptions) {
    this.#options = options;
  }

  /** Takes note of the replicas that are live. */
  reset(replicas: readonly ReplicaStreams[]): void {
    this.#liveBySet.clear();
    for (const { set } of this.#options.lookups ? replicas : []) {
      const live = replicas.filter((replica) => replica.set === set);
      if (live.length > 1)
        this.#liveBySet.set(
          set,
          live.sort((a, b) => a.rank - b.rank),
        );
    }
  }

  /** The live replicas of a set, the leader first. Unset if there is one, or `up` is not used. */
  liveReplicasOf(set: SetPlan): readonly ReplicaStreams[] | undefined {
    return this.#liveBySet.get(set);
  }

  /** Merges the series at the head of `inputs`, and adds it to `batch` if it goes out. */
  merge(labels: Labels, inputs: readonly Input[], batch: { push(series: Series): void }): Outcome {
    const { deduplicator, lookups, admit, onSeries, onMerged } = this.#options;
    if (!admit(labels)) return 'dropped';
    const found = copiesOf(inputs);
    const live = this.#liveBySet.get(found[0].set);
    const ofEach = live && oneCopyEach(found, live);
    const copies = ofEach ?? found;
    const evidence = ofEach && lookups?.of(live);
    let merged: ReturnType<Deduplicator['merge']>;
    try {
      merged = deduplicator?.merge(labels, copies, evidence?.find) ?? LABELS_ALONE;
    } catch (error) {
      const corrupt =
        error instanceof CorruptCopyError && copies.find((copy) => copy === error.copy);
      if (!corrupt) throw error;
      corrupt.replica.streams[0].fail(asBackendError(error));
      return 'retry';
    }
    if ('needsUpOf' in merged) {
      this.pendingLookup = evidence?.lookUp(merged.needsUpOf);
      return 'retry';
    }
    const { chunks, decision, wasDecoded } = merged;
    for (const { by } of decision.overruled)
      copies[by].replica.hasOverruled ||= copies[by].chunks.length === 0;
    const series = { labels, chunks };
    onMerged?.(series, copies, decision);
    if (deduplicator && chunks.length === 0) return 'dropped';
    onSeries(copies);
    batch.push(series);
    return wasDecoded ? 'changed' : 'unchanged';
  }
}
