import { LimitError } from '../model/errors.ts';
import { formatBytes } from '../model/units.ts';

const CLOSE_ABOVE = 0.8;
const OPEN_BELOW = 0.7;
/** Buffering that is done by choice stops here, well before new reads would be turned away. */
const SPARE_BELOW = 0.6;
const TURNOVER_BYTES = 1024 * 1024;

/** One allowance for all the bytes that reads hold. */
export class MemoryBudget {
  limit: number;
  used = 0;
  /** Called each time that reads have taken another MiB, whatever they gave back. */
  onTurnover: (() => void) | undefined;
  #turnedBytes = 0;
  #pressed = false;
  readonly #leases = new Set<Lease>();
  readonly #spareLimits = new Map<Lease, number>();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** True from when use passes 80% until it falls below 70%. */
  get pressed(): boolean {
    return this.#pressed;
  }

  get hasSpare(): boolean {
    return this.used < this.limit * SPARE_BELOW;
  }

  /** `evict` must end the read; its lease is already released by then. */
  lease(evict: (error: LimitError) => void): Lease {
    const lease = new Lease(this, evict);
    this.#leases.add(lease);
    return lease;
  }

  /**
   * A lease for what a read can do without. It holds up to `maxBytes` while memory is spare, never
   * makes another lease give way, and is the first to be evicted.
   */
  spareLease(maxBytes: number, evict: (error: LimitError) => void): Lease {
    const lease = this.lease(evict);
    this.#spareLimits.set(lease, maxBytes);
    return lease;
  }

  /** When memory runs out, the read that holds the most gives way, whichever one asked. */
  makeRoom(asker: Lease, bytes: number): void {
    this.#turnedBytes += Math.min(bytes, TURNOVER_BYTES);
    if (this.#turnedBytes >= TURNOVER_BYTES) {
      this.#turnedBytes = 0;
      this.onTurnover?.();
    }
    const maxBytes = this.#spareLimits.get(asker);
    if (maxBytes !== undefined) {
      if (asker.bytes + bytes <= maxBytes && this.used + bytes <= this.limit * OPEN_BELOW) return;
      throw new LimitError('memory', 'there is no memory to spare');
    }
    while (this.used + bytes > this.limit) {
      let largest = asker;
      let most = asker.bytes + bytes;
      for (const lease of this.#leases)
        if (lease.bytes > most) [largest, most] = [lease, lease.bytes];
      const cause = `the read needs ${formatBytes(most)} or more of the gateway's ${formatBytes(this.limit)} of memory`;
      const error = new LimitError('memory', cause, most > this.limit * CLOSE_ABOVE ? 422 : 503);
      const [evicted = largest] = this.#spareLimits.keys();
      if (evicted === asker) throw error;
      evicted.release();
      evicted.evict(error);
    }
  }

  add(bytes: number): void {
    this.used += bytes;
    if (this.used > this.limit * CLOSE_ABOVE) this.#pressed = true;
    else if (this.used < this.limit * OPEN_BELOW) this.#pressed = false;
  }

  forget(lease: Lease): void {
    this.#leases.delete(lease);
    this.#spareLimits.delete(lease);
  }
}

/** One read's part of the budget. */
export class Lease {
  bytes = 0;
  readonly budget: MemoryBudget;
  readonly evict: (error: LimitError) => void;
  #released = false;

  constructor(budget: MemoryBudget, evict: (error: LimitError) => void) {
    this.budget = budget;
    this.evict = evict;
  }

  /** Takes bytes, or gives them back when negative. Throws a `LimitError` if they do not fit. */
  add(bytes: number): void {
    if (this.#released) return;
    if (bytes > 0) this.budget.makeRoom(this, bytes);
    this.bytes += bytes;
    this.budget.add(bytes);
  }

  /** Checks that there is room for bytes which are let go again before anything else runs. */
  borrow(bytes: number): void {
    this.budget.makeRoom(this, bytes);
  }

  release(): void {
    this.add(-this.bytes);
    this.#released = true;
    this.budget.forget(this);
  }
}
