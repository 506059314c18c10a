import { asBackendError } from '../../backend/errors.ts';
import { CorruptCopyError } from '../../dedup/copy.ts';
import type { Decision } from '../../dedup/decision.ts';
import type { Deduplicator } from '../../dedup/deduplicator.ts';
import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { Series, SeriesStream } from '../../model/series.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import type { ReadStats } from '../../telemetry/read-stats.ts';
import type { SeriesBlock } from '../../wasm/series-block.ts';
import type { FanOut } from '../fanout/fan-out.ts';
import type { ReplicaRead } from '../fanout/replica-read.ts';
import type { SetPlan } from '../plan/plan.ts';
import {
  blocksOf,
  copiesOf,
  type Input,
  oneCopyEach,
  type ReplicaCopy,
  sharedBlockLength,
} from './copies.ts';
import { Frontier } from './frontier.ts';
import type { UpLookups } from './up-lookups.ts';

const BATCH_SERIES = 256;
const BATCH_SAMPLES = 8000;
const MIN_STREAK = 4;
/** Longer than this on the processor, and other reads get a turn. */
const SLICE_MS = 1;

export interface MergeOptions {
  readonly order: LabelOrder;
  /** Unset where only labels are wanted. */
  readonly deduplicator: Deduplicator | undefined;
  /** Unset where a series exists wherever any replica has it. */
  readonly lookups: UpLookups | undefined;
  readonly stats: ReadStats;
  readonly signal: AbortSignal;
  /** Says whether a series may go out, and may throw to end the read. */
  readonly admit: (labels: Labels) => boolean;
  /** Sees each series that does, and may throw to end the read. */
  readonly onSeries: (copies: readonly ReplicaCopy[]) => void;
  /** Sees what became of each series, even of one that was overruled and has no chunks left. */
  readonly onMerged?: (series: Series, copies: readonly ReplicaCopy[], decision?: Decision) => void;
  /** Likewise sees runs. Unset where each series must be looked at by itself. */
  readonly onBlock: ((run: SeriesBlock) => void) | undefined;
}

/** The k-way merge: a series goes out once every live replica has shown that it is the next. */
export class Merge {
  readonly #fanOut: FanOut;
  readonly #options: MergeOptions;
  readonly #frontier: Frontier<Input>;
  /** The inputs whose next series is not in the frontier. */
  #pending: Input[] = [];
  #last: Labels | undefined;
  /** Inputs that began after series had gone out, and have yet to pass those. */
  #behind = new Set<Input>();
  /** Series in a row that went out as they came. Runs are tried in proportion, to waste little. */
  #streak = 0;
  /** The live replicas of each set that has several, where `up` may be looked up. */
  readonly #peers = new Map<SetPlan, ReplicaRead[]>();
  /** The look-up of `up` that the next series is waiting for. */
  #lookup: Promise<void> | undefined;

  constructor(fanOut: FanOut, options: MergeOptions) {
    this.#fanOut = fanOut;
    this.#options = options;
    this.#frontier = new Frontier(options.order);
  }

  async *run(): SeriesStream<Series | SeriesBlock> {
    let sliceStartMs = performance.now();
    for (;;) {
      this.#options.signal.throwIfAborted();
      const batch: (Series | SeriesBlock)[] = [];
      const state = this.#fill(batch);
      if (batch.length > 0) yield batch;
      if (state === 'done') return;
      // Feeds may have moved on while a batch was being sent, so only an empty one means "wait".
      if (batch.length === 0 && state === 'dry') await this.#fanOut.wait();
      else if (this.#lookup) await this.#lookup;
      else if (performance.now() - sliceStartMs > SLICE_MS) await yieldToScheduler();
      else continue;
      sliceStartMs = performance.now();
    }
  }

  #fill(batch: (Series | SeriesBlock)[]): 'full' | 'dry' | 'done' {
    const { stats } = this.#options;
    this.#lookup = undefined;
    const samplesAtEnd = stats.samples + BATCH_SAMPLES;
    for (let count = 0; count < BATCH_SERIES && stats.samples < samplesAtEnd; count++) {
      if (this.#lookup) break;
      if (this.#fanOut.needsReview) this.#regroup();
      const isReady = this.#advance();
      if (this.#fanOut.needsReview) continue;
      if (!isReady) return 'dry';
      const front = this.#frontier.pop();
      if (!front) return 'done';
      this.#pending = front.items;
      if (this.#takeBlock(front.items, batch)) continue;
      if (!this.#take(front.labels, front.items, batch)) continue;
      this.#last = front.labels;
      for (const { stream } of front.items) stream.shift();
    }
    return 'full';
  }

  #regroup(): void {
    const replicas = this.#fanOut.review(this.#last !== undefined);
    this.#frontier.clear();
    this.#peers.clear();
    for (const { set } of this.#options.lookups ? replicas : []) {
      const peers = replicas.filter((replica) => replica.set === set);
      if (peers.length > 1)
        this.#peers.set(
          set,
          peers.sort((a, b) => a.rank - b.rank),
        );
    }
    this.#pending = replicas.flatMap((replica) =>
      replica.streams.map((stream) => ({ stream, replica })),
    );
    this.#behind = new Set(this.#last ? this.#pending : []);
  }

  /** Moves pending inputs into the frontier. Says whether all are there, or have ended. */
  #advance(): boolean {
    const pending = this.#pending;
    let kept = 0;
    for (const input of pending) {
      if (this.#behind.size > 0 && this.#behind.has(input)) this.#catchUp(input);
      const { head } = input.stream;
      if (head) this.#frontier.add(head.labels, input);
      else if (!input.stream.ended) pending[kept++] = input;
    }
    if (kept > 0) pending.length = kept;
    return kept === 0;
  }

  #catchUp(input: Input): void {
    const { stream } = input;
    while (stream.head && this.#last && this.#options.order(stream.head.labels, this.#last) <= 0)
      stream.shift();
    if (stream.head || stream.ended) this.#behind.delete(input);
  }

  /** The fast path: many series at once, where the inputs have the same ones and the leader's are whole. */
  #takeBlock(inputs: readonly Input[], batch: (Series | SeriesBlock)[]): boolean {
    const { deduplicator, onBlock } = this.#options;
    if (!deduplicator || !onBlock || this.#streak < MIN_STREAK) return false;
    const length = Math.min(sharedBlockLength(inputs), 2 * this.#streak);
    if (length < 2) return false;
    const { set } = inputs[0].replica;
    const peers = this.#peers.get(set);
    if (peers && !inputs.some(({ replica }) => replica === peers[0])) return false;
    const runs = blocksOf(inputs, length, this.#frontier.least);
    const count = runs ? deduplicator.pass(runs, set, runs.length > 1 || peers !== undefined) : 0;
    this.#streak = count < length ? 0 : this.#streak + count;
    if (!runs || count === 0) return false;
    const run = runs[0].slice(0, count);
    onBlock(run);
    batch.push(run);
    this.#last = run.labelsAt(count - 1);
    for (const { stream } of inputs) stream.shift(count);
    return true;
  }

  /** Says false where the series has to be done again: without a corrupt copy, or with `up`. */
  #take(labels: Labels, inputs: readonly Input[], batch: (Series | SeriesBlock)[]): boolean {
    const { deduplicator, lookups, admit, onSeries, onMerged } = this.#options;
    if (!admit(labels)) return true;
    const found = copiesOf(inputs);
    const peers = this.#peers.get(found[0].set);
    const ofPeers = peers && oneCopyEach(found, peers);
    const copies = ofPeers ?? found;
    const evidence = ofPeers && lookups?.of(peers);
    let merged: ReturnType<Deduplicator['merge']>;
    try {
      merged = deduplicator?.merge(labels, copies, evidence?.find) ?? { chunks: [] };
    } catch (error) {
      const corrupt =
        error instanceof CorruptCopyError && copies.find((copy) => copy === error.copy);
      if (!corrupt) throw error;
      corrupt.replica.streams[0].fail(asBackendError(error));
      return false;
    }
    if ('needsUpOf' in merged) {
      this.#lookup = evidence?.lookUp(merged.needsUpOf);
      return false;
    }
    const { chunks, decision } = merged;
    for (const { by } of decision?.overruled ?? [])
      copies[by].replica.hasOverruled ||= copies[by].chunks.length === 0;
    const series = { labels, chunks };
    onMerged?.(series, copies, decision);
    if (deduplicator && chunks.length === 0) return true;
    this.#streak = decision ? 0 : this.#streak + 1;
    onSeries(copies);
    batch.push(series);
    return true;
  }
}
