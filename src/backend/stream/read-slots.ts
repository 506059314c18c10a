import type { MemoryBudget } from '../../runtime/memory-budget.ts';
import { BackendError } from '../errors.ts';

export const READ_SLOTS_FLAG = 'storage.remote.read-concurrent-limit';
const CHECK_EVERY_MS = 25;
/** Other callers may hold slots too, so a wait this long counts even with few streams of ours. */
const ASSUME_FULL_AFTER_MS = 250;

export const SLOTS_ADVICE = `its read slots are held by streams whose clients are not reading; raise its --${READ_SLOTS_FLAG}, or limits.memory`;

export interface Stream {
  readonly startedMs: number;
  /** When it stopped reading from the backend, because its queue was full; unset while it is reading. */
  readonly pausedMs: number | undefined;
  /** Reads on into memory for as long as `ReadSlots.wantsDrain` holds. */
  drain(): void;
  fail(error: BackendError): void;
}

/**
 * Prometheus holds one of a few slots for the whole of a stream, and PromQL opens all its streams
 * before it reads one. That can deadlock, so while a request waits for its first byte, paused
 * streams to the same backend are drained: read into memory, which frees their slots.
 */
export class ReadSlots {
  /** The backend's number of slots, if known. */
  limit = Infinity;
  /** How long a request may wait for a slot when there is no memory to drain a stream into. */
  maxWaitMs = Infinity;
  /** Tells the other workers, whose streams hold the same slots, that a request is waiting. */
  readonly #onStarved: () => void;
  readonly #budget: MemoryBudget;
  readonly #waiting = new Set<Stream>();
  readonly #open = new Set<Stream>();
  #starvedElsewhereUntilMs = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(budget: MemoryBudget, onStarved: () => void) {
    this.#onStarved = onStarved;
    this.#budget = budget;
  }

  get wantsDrain(): boolean {
    return this.#hasWaiter() && this.#budget.hasSpare;
  }

  get hasStalled(): boolean {
    return this.#firstStalled() !== undefined;
  }

  requested(stream: Stream): void {
    this.#waiting.add(stream);
    this.#watch();
  }

  answered(stream: Stream): void {
    this.#waiting.delete(stream);
    this.#open.add(stream);
  }

  closed(stream: Stream): void {
    this.#waiting.delete(stream);
    this.#open.delete(stream);
  }

  starvedElsewhere(): void {
    this.#starvedElsewhereUntilMs = performance.now() + 2 * CHECK_EVERY_MS;
    if (this.#budget.hasSpare) this.#firstStalled()?.drain();
  }

  #hasWaiter(): boolean {
    return this.#waiting.size > 0 || performance.now() < this.#starvedElsewhereUntilMs;
  }

  #firstStalled(): Stream | undefined {
    const longAgoMs = performance.now() - CHECK_EVERY_MS;
    for (const stream of this.#open) if ((stream.pausedMs ?? Infinity) < longAgoMs) return stream;
    return undefined;
  }

  #watch(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      const [oldest] = this.#waiting;
      if (!oldest) return;
      this.#freeSlotFor(oldest);
      this.#watch();
    }, CHECK_EVERY_MS).unref();
  }

  #freeSlotFor(oldest: Stream): void {
    const waitedMs = performance.now() - oldest.startedMs;
    const full = this.#open.size >= this.limit;
    if (waitedMs > ASSUME_FULL_AFTER_MS) this.#onStarved();
    else if (!full) return;
    const stalled = this.#firstStalled();
    if (this.#budget.hasSpare) stalled?.drain();
    else if (stalled && full && waitedMs > this.maxWaitMs) {
      oldest.fail(new BackendError('timeout', SLOTS_ADVICE, { blameless: true }));
    }
  }
}
