// Shares the event loop fairly between reads. The state below is module-level because a process
// has one event loop, and so one scheduler.

/** How long one round may resume waiting reads before the event loop returns to I/O. */
const ROUND_MS = 2;

const waiting: (() => void)[] = [];
let isScheduled = false;
let roundEndMs = 0;
/**
 * Callbacks left in this round. Those scheduled during a round wait for the next, or one busy read
 * could starve I/O.
 */
let leftInRound = 0;

/**
 * Runs callbacks in the order scheduled, after pending I/O. Each event loop iteration stays short
 * however many reads have work, which matters as Node accepts only one connection per iteration.
 */
function schedule(resume: () => void): void {
  waiting.push(resume);
  if (!isScheduled) setImmediate(beginRound);
  isScheduled = true;
}

/** Lets I/O and the other waiting reads go first. */
export function yieldToScheduler(): Promise<void> {
  return new Promise(schedule);
}

function beginRound(): void {
  leftInRound = waiting.length;
  roundEndMs = performance.now() + ROUND_MS;
  resumeNext();
}

function resumeNext(): void {
  leftInRound--;
  waiting.shift()?.();
  // The resumed read runs in microtasks. A tick queued from a microtask runs after all of them.
  if (leftInRound > 0) queueMicrotask(() => process.nextTick(continueRound));
  else endRound();
}

function continueRound(): void {
  if (performance.now() < roundEndMs) resumeNext();
  else endRound();
}

function endRound(): void {
  isScheduled = waiting.length > 0;
  if (isScheduled) setImmediate(beginRound);
}

/** Lets one task sleep until `ring` or a timeout. Successive sleeps share a timer where they can. */
export class Wakeup {
  #wake: (() => void) | undefined;
  #isWaking = false;
  #timer: NodeJS.Timeout | undefined;
  #timerAtMs = Infinity;

  /** May return early, so the caller rechecks what it is waiting for. */
  sleep(maxMs: number): Promise<void> {
    const atMs = performance.now() + maxMs;
    if (atMs < this.#timerAtMs - 1) {
      clearTimeout(this.#timer);
      this.#timerAtMs = atMs;
      this.#timer = setTimeout(
        () => {
          this.#timerAtMs = Infinity;
          this.ring();
        },
        Math.min(Math.max(1, maxMs), 2 ** 31 - 1),
      );
    }
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  /** Wakes the task after pending I/O, so that it finds the data of all sockets at once. */
  ring(): void {
    if (!this.#wake || this.#isWaking) return;
    this.#isWaking = true;
    schedule(() => {
      const wake = this.#wake;
      this.#wake = undefined;
      this.#isWaking = false;
      wake?.();
    });
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.ring();
  }
}
