import { asBackendError } from '../backend/errors.ts';
import type { Feed } from '../backend/feed.ts';
import type { Incoming } from '../backend/sorter.ts';
import { type Copy, CorruptCopyError } from '../dedup/copy.ts';
import type { Deduplicator } from '../dedup/deduplicator.ts';
import { compareText, type LabelOrder, type Labels } from '../model/labels.ts';
import type { Chunks, Series, SeriesStream } from '../model/series.ts';
import type { Tally } from '../model/telemetry.ts';
import type { FanOut } from './fan-out.ts';
import { Frontier } from './frontier.ts';
import type { ReplicaRead } from './replica-read.ts';
import { takeTurn } from './turns.ts';

const BATCH_SERIES = 256;
const BATCH_SAMPLES = 8000;
/** Longer than this on the processor, and other reads get a turn. */
const SLICE_MS = 1;

/** A copy of a series, and whose it is. */
export interface ReplicaCopy extends Copy {
  readonly replica: ReplicaRead;
  readonly variant: string;
}

export interface MergeOptions {
  readonly order: LabelOrder;
  /** Unset where only labels are wanted. */
  readonly deduplicator: Deduplicator | undefined;
  readonly tally: Tally;
  readonly signal: AbortSignal;
  /** Says whether a series may go out, and may throw to end the read. */
  readonly admit: (labels: Labels) => boolean;
  /** Sees each series that does, and may throw to end the read. */
  readonly onSeries: (series: Series, copies: readonly ReplicaCopy[]) => void;
}

interface Input {
  readonly feed: Feed;
  readonly replica: ReplicaRead;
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

  constructor(fanOut: FanOut, options: MergeOptions) {
    this.#fanOut = fanOut;
    this.#options = options;
    this.#frontier = new Frontier(options.order);
  }

  async *run(): SeriesStream {
    let sliceStartMs = performance.now();
    for (;;) {
      this.#options.signal.throwIfAborted();
      const batch: Series[] = [];
      const state = this.#fill(batch);
      if (batch.length > 0) yield batch;
      if (state === 'done') return;
      // Feeds may have moved on while a batch was being sent, so only an empty one means "wait".
      if (batch.length === 0 && state === 'dry') await this.#fanOut.wait();
      else if (performance.now() - sliceStartMs > SLICE_MS) await takeTurn();
      else continue;
      sliceStartMs = performance.now();
    }
  }

  #fill(batch: Series[]): 'full' | 'dry' | 'done' {
    const { tally } = this.#options;
    const samplesAtEnd = tally.samples + BATCH_SAMPLES;
    for (let count = 0; count < BATCH_SERIES && tally.samples < samplesAtEnd; count++) {
      if (this.#fanOut.needsReview) this.#regroup();
      const isReady = this.#advance();
      if (this.#fanOut.needsReview) continue;
      if (!isReady) return 'dry';
      const front = this.#frontier.pop();
      if (!front) return 'done';
      this.#pending = front.items;
      if (!this.#take(front.labels, front.items, batch)) continue;
      this.#last = front.labels;
      for (const { feed } of front.items) feed.shift();
    }
    return 'full';
  }

  #regroup(): void {
    const replicas = this.#fanOut.review(this.#last !== undefined);
    this.#frontier.clear();
    this.#pending = replicas.flatMap((replica) => replica.feeds.map((feed) => ({ feed, replica })));
    this.#behind = new Set(this.#last ? this.#pending : []);
  }

  /** Moves pending inputs into the frontier. Says whether all are there, or have ended. */
  #advance(): boolean {
    const pending = this.#pending;
    let kept = 0;
    for (const input of pending) {
      if (this.#behind.size > 0 && this.#behind.has(input)) this.#catchUp(input);
      const { head } = input.feed;
      if (head) this.#frontier.add(head.labels, input);
      else if (!input.feed.ended) pending[kept++] = input;
    }
    if (kept > 0) pending.length = kept;
    return kept === 0;
  }

  #catchUp(input: Input): void {
    const { feed } = input;
    while (feed.head && this.#last && this.#options.order(feed.head.labels, this.#last) <= 0)
      feed.shift();
    if (feed.head || feed.ended) this.#behind.delete(input);
  }

  /** Says false where a replica's copy was corrupt; the series is then done again without it. */
  #take(labels: Labels, inputs: readonly Input[], batch: Series[]): boolean {
    const { deduplicator, admit, onSeries } = this.#options;
    if (!admit(labels)) return true;
    const copies = copiesOf(inputs);
    let chunks: Chunks = [];
    try {
      if (deduplicator) chunks = deduplicator.merge(labels, copies);
    } catch (error) {
      const corrupt =
        error instanceof CorruptCopyError && copies.find((copy) => copy === error.copy);
      if (!corrupt) throw error;
      corrupt.replica.feeds[0].fail(asBackendError(error));
      return false;
    }
    if (deduplicator && chunks.length === 0) return true;
    const series = { labels, chunks };
    onSeries(series, copies);
    batch.push(series);
    return true;
  }
}

/** In the order of leadership, with what one replica sent in several requests put together. */
function copiesOf(inputs: readonly Input[]): ReplicaCopy[] {
  const copies: ReplicaCopy[] = [];
  for (const { feed, replica } of inputs) {
    const { shown } = feed;
    if (!shown) continue;
    addCopy(copies, replica, shown);
    if (shown.twins) for (const twin of shown.twins) addCopy(copies, replica, twin);
  }
  return copies;
}

function addCopy(copies: ReplicaCopy[], replica: ReplicaRead, { chunks, variant }: Incoming): void {
  const copy = { chunks, range: replica.set.range, replica, variant };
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
