import type { Config } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { formatBytes } from '../model/units.ts';
import type { MemoryBudget } from '../runtime/memory-budget.ts';

const CHECK_EVERY_MS = 20;

/** Admits reads while memory and `limits.concurrent_reads` allow. Others queue, then get a 503. */
export class Admission {
  readonly #budget: MemoryBudget;
  readonly #queue = new Set<() => void>();
  #running = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  /** Waits for a slot, and returns the function that releases it. A second release does nothing. */
  async enter({ limits, timeouts }: Config, signal: AbortSignal): Promise<() => void> {
    const hasRoom = (): boolean => !this.#budget.pressed && this.#running < limits.concurrent_reads;
    if (this.#queue.size === 0 && hasRoom()) this.#running++;
    else await this.#wait(hasRoom, performance.now() + timeouts.admission, signal);
    let holdsSlot = true;
    return () => {
      if (holdsSlot) this.#running--;
      holdsSlot = false;
      for (const check of this.#queue) check();
    };
  }

  #wait(hasRoom: () => boolean, deadlineMs: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        const [first] = this.#queue;
        if (signal.aborted) reject(signal.reason);
        else if (first === check && hasRoom()) {
          this.#running++;
          resolve();
        } else if (performance.now() >= deadlineMs) reject(this.#refusal());
        else return;
        clearInterval(timer);
        this.#queue.delete(check);
      };
      const timer = setInterval(check, CHECK_EVERY_MS);
      this.#queue.add(check);
    });
  }

  #refusal(): LimitError {
    const { pressed, used, limit } = this.#budget;
    return pressed
      ? new LimitError(
          'memory',
          `other reads hold ${formatBytes(used)} of the gateway's ${formatBytes(limit)} of memory`,
          503,
        )
      : new LimitError('concurrent_reads', `${this.#running} other reads are running`, 503);
  }
}
