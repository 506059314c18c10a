import type { Config } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { formatBytes } from '../model/units.ts';
import type { MemoryBudget } from '../runtime/memory-budget.ts';

const CHECK_EVERY_MS = 20;

/** Gives a place back. A second call does nothing. */
export type Leave = () => void;

/** Lets requests in while memory and the limits on concurrency allow. Others wait briefly, and are then refused. */
export class Admission {
  readonly #budget: MemoryBudget;
  readonly #all = new Queue();
  readonly #byClient = new Map<string, Queue>();

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  /** A place among all the reads. */
  enter({ limits, timeouts }: Config, signal: AbortSignal): Promise<Leave> {
    const budget = this.#budget;
    const hasRoom = (running: number): boolean =>
      !budget.pressed && running < limits.concurrent_reads;
    return this.#all.enter(hasRoom, timeouts.admission, signal, (running) => {
      if (!budget.pressed)
        return new LimitError('concurrent_reads', `${running} other reads are running`, 503);
      const cause = `other reads hold ${formatBytes(budget.used)} of the gateway's ${formatBytes(budget.limit)} of memory`;
      return new LimitError('memory', cause, 503);
    });
  }

  /** A place among the `most` requests of one client. */
  enterAs(client: string, most: number, { timeouts }: Config, signal: AbortSignal): Promise<Leave> {
    const queue = this.#byClient.get(client) ?? new Queue();
    this.#byClient.set(client, queue);
    const refusal = (running: number): LimitError =>
      new LimitError('concurrent_reads', `${running} of your requests are running`, 429, client);
    return queue.enter((running) => running < most, timeouts.admission, signal, refusal);
  }
}

/** First come, first served. */
class Queue {
  readonly #waiting = new Set<() => void>();
  #running = 0;

  async enter(
    hasRoom: (running: number) => boolean,
    maxWaitMs: number,
    signal: AbortSignal,
    refusal: (running: number) => Error,
  ): Promise<Leave> {
    if (this.#waiting.size === 0 && hasRoom(this.#running)) this.#running++;
    else {
      const deadlineMs = performance.now() + maxWaitMs;
      await new Promise<void>((resolve, reject) => {
        const check = (): void => {
          const [first] = this.#waiting;
          if (signal.aborted) reject(signal.reason);
          else if (first === check && hasRoom(this.#running)) {
            this.#running++;
            resolve();
          } else if (performance.now() >= deadlineMs) reject(refusal(this.#running));
          else return;
          clearInterval(timer);
          this.#waiting.delete(check);
        };
        const timer = setInterval(check, CHECK_EVERY_MS);
        this.#waiting.add(check);
      });
    }
    let isInside = true;
    return () => {
      if (isInside) this.#running--;
      isInside = false;
      for (const check of this.#waiting) check();
    };
  }
}
