import { schedule } from './scheduler.ts';

/** Lets one task sleep until `ring` or a timeout. Successive sleeps share a timer where they can. */
export class Wakeup {
  #wake: (() => void) | undefined;
  #ringing = false;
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
    if (!this.#wake || this.#ringing) return;
    this.#ringing = true;
    schedule(() => {
      const wake = this.#wake;
      this.#wake = undefined;
      this.#ringing = false;
      wake?.();
    });
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.ring();
  }
}
