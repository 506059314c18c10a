import type { BackendStream } from '../../backend/stream/backend-stream.ts';
import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { LiveReplica, Reply } from '../fanout/fan-out.ts';

type Stream = Pick<BackendStream, 'head' | 'queue' | 'ended' | 'shift'>;
export type StreamsReply = Reply & { readonly streams: readonly Stream[] };
export type MergedReplica = LiveReplica<StreamsReply>;

/** One stream that the merge reads from, and the replica that sends it. */
export interface Input {
  readonly stream: Stream;
  readonly replica: MergedReplica;
}

/** The streams of the live replicas, ordered by their next series. Replicas may change midway. */
export class MergeInputs {
  readonly #order: LabelOrder;
  readonly #frontier: Frontier<Input>;
  /** The inputs whose next series is not in the frontier. */
  #pending: Input[] = [];
  /** The labels of the last series that was merged. */
  #last: Labels | undefined;
  /** After a failover, the inputs that may still have series up to `#last`, which they must skip. */
  #behind = new Set<Input>();

  constructor(order: LabelOrder) {
    this.#order = order;
    this.#frontier = new Frontier(order);
  }

  get anyConsumed(): boolean {
    return this.#last !== undefined;
  }

  /** After `pop`, the least label set among the inputs that it did not return. */
  get nextLabels(): Labels | undefined {
    return this.#frontier.least;
  }

  /** Carries on with these replicas, from after the last series that was consumed. */
  reset(replicas: readonly MergedReplica[]): void {
    this.#frontier.clear();
    this.#pending = replicas.flatMap((replica) =>
      replica.reply.streams.map((stream) => ({ stream, replica })),
    );
    this.#behind = new Set(this.#last ? this.#pending : []);
  }

  /** Moves pending inputs into the frontier. Says whether all are there, or have ended. */
  advance(): boolean {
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

  /** The least label set and the inputs that have it. Without `consume`, it comes up again. */
  pop(): Front<Input> | undefined {
    const front = this.#frontier.pop();
    if (front) this.#pending = front.items;
    return front;
  }

  /** Removes `count` series from the inputs that `pop` returned. More than one are in a block. */
  consume(count: number): void {
    if (count === 0) return;
    const { queue } = this.#pending[0].stream;
    this.#last = count > 1 ? queue.peekBlock(count).labelsAt(count - 1) : queue.head?.labels;
    for (const { stream } of this.#pending) stream.shift(count);
  }

  #catchUp(input: Input): void {
    const { stream } = input;
    while (stream.head && this.#last && this.#order(stream.head.labels, this.#last) <= 0)
      stream.shift();
    if (stream.head || stream.ended) this.#behind.delete(input);
  }
}

interface Front<Item> {
  readonly labels: Labels;
  readonly items: Item[];
}

/** A priority queue of label sets, in which the items that have the same label set are one entry. */
class Frontier<Item> {
  readonly #order: LabelOrder;
  /** Descending, so that the least is popped. */
  readonly #fronts: Front<Item>[] = [];

  constructor(order: LabelOrder) {
    this.#order = order;
  }

  get least(): Labels | undefined {
    return this.#fronts.at(-1)?.labels;
  }

  add(labels: Labels, item: Item): void {
    const fronts = this.#fronts;
    const least = fronts.at(-1);
    // Replicas mostly have the same series, and native code tells equal bytes fastest.
    if (least?.labels.length === labels.length && Buffer.compare(least.labels, labels) === 0) {
      least.items.push(item);
      return;
    }
    let low = 0;
    for (let high = fronts.length; low < high; ) {
      const middle = (low + high) >> 1;
      const order = this.#order(labels, fronts[middle].labels);
      if (order === 0) {
        fronts[middle].items.push(item);
        return;
      }
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    const front = { labels, items: [item] };
    if (low === fronts.length) fronts.push(front);
    else fronts.splice(low, 0, front);
  }

  pop(): Front<Item> | undefined {
    return this.#fronts.pop();
  }

  clear(): void {
    this.#fronts.length = 0;
  }
}
