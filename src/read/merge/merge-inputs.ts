import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import type { Input } from './copies.ts';
import { type Front, Frontier } from './frontier.ts';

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
  reset(replicas: readonly ReplicaStreams[]): void {
    this.#frontier.clear();
    this.#pending = replicas.flatMap((replica) =>
      replica.streams.map((stream) => ({ stream, replica })),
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

  /** Removes `count` series, the last of which is `last`, from the inputs that `pop` returned. */
  consume(count: number, last: Labels): void {
    this.#last = last;
    for (const { stream } of this.#pending) stream.shift(count);
  }

  #catchUp(input: Input): void {
    const { stream } = input;
    while (stream.head && this.#last && this.#order(stream.head.labels, this.#last) <= 0)
      stream.shift();
    if (stream.head || stream.ended) this.#behind.delete(input);
  }
}
