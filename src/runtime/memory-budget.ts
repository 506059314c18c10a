import { LimitError } from '../model/errors.ts';
import { formatBytes } from '../model/units.ts';

// Fractions of the limit. New reads are refused above the first, until use falls below the second.
const REFUSE_ABOVE = 0.8;
const RESUME_BELOW = 0.7;
/** Optional buffering stops at this fraction, well before new reads would be refused. */
const SPARE_BELOW = 0.6;
/** When memory is not spare, request bodies that are still arriving keep only this fraction. */
const UPLOADS_BELOW = 0.1;

/** Limits the bytes that all reads together hold. Each read counts its share in a `Lease`. */
export class MemoryBudget {
  limit: number;
  used = 0;
  /** The leases of reads whose request body is still arriving. */
  readonly uploads = new Set<Lease>();
  #pressed = false;
  readonly #leases = new Set<Lease>();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Whether new reads should be refused: from when use passes 80% until it falls below 70%. */
  get pressed(): boolean {
    return this.#pressed;
  }

  get hasSpare(): boolean {
    return this.used < this.limit * SPARE_BELOW;
  }

  /** `evict` is called when the lease is revoked to free memory, and must abort the read. */
  lease(evict: (error: LimitError) => void, allowance?: Allowance): Lease {
    const lease = new Lease(this, evict, allowance);
    this.#leases.add(lease);
    return lease;
  }

  /** Evicts the largest leases until `bytes` fit. Throws if the largest is `asker`. */
  makeRoom(asker: Lease, bytes: number): void {
    if (this.uploads.size > 0) this.#evictUploads(asker, bytes);
    while (this.used + bytes > this.limit) {
      let largest = asker;
      let most = asker.bytes + bytes;
      for (const lease of this.#leases)
        if (lease.bytes > most) [largest, most] = [lease, lease.bytes];
      const cause = `the read needs ${formatBytes(most)} or more of the gateway's ${formatBytes(this.limit)} of memory`;
      evict(largest, asker, cause, most > this.limit * REFUSE_ABOVE);
    }
  }

  /** A client decides how long its upload takes, so uploads must not keep other reads out. */
  #evictUploads(asker: Lease, bytes: number): void {
    const sizeOf = (lease: Lease): number => lease.bytes + (lease === asker ? bytes : 0);
    while (this.used + bytes >= this.limit * SPARE_BELOW) {
      const uploads = [...this.uploads];
      if (uploads.reduce((sum, each) => sum + sizeOf(each), 0) <= this.limit * UPLOADS_BELOW)
        return;
      const largest = uploads.reduce((a, b) => (sizeOf(b) > sizeOf(a) ? b : a));
      const cause = `the unfinished request holds ${formatBytes(sizeOf(largest))} of the gateway's ${formatBytes(this.limit)} of memory`;
      evict(largest, asker, cause, sizeOf(largest) >= this.limit * SPARE_BELOW);
    }
  }

  add(bytes: number): void {
    this.used += bytes;
    if (this.used > this.limit * REFUSE_ABOVE) this.#pressed = true;
    else if (this.used < this.limit * RESUME_BELOW) this.#pressed = false;
  }

  forget(lease: Lease): void {
    this.#leases.delete(lease);
    this.uploads.delete(lease);
  }
}

/** A read that `isTooLarge` gets a 422, as it would fail again. Any other may be retried. */
function evict(lease: Lease, asker: Lease, cause: string, isTooLarge: boolean): void {
  const error = new LimitError('memory', cause, isTooLarge ? 422 : 503);
  if (lease === asker) throw error;
  lease.release();
  lease.evict(error);
}

/** What one request of a client may hold, over the leases of all its reads. */
export interface Allowance {
  readonly client: string | undefined;
  readonly limit: number;
  used: number;
}

/** One read's part of the budget. */
export class Lease {
  bytes = 0;
  readonly budget: MemoryBudget;
  readonly evict: (error: LimitError) => void;
  readonly allowance: Allowance | undefined;
  #released = false;

  constructor(budget: MemoryBudget, evict: (error: LimitError) => void, allowance?: Allowance) {
    this.allowance = allowance;
    this.budget = budget;
    this.evict = evict;
  }

  /** Takes bytes, or gives them back when negative. Throws a `LimitError` if they do not fit. */
  add(bytes: number): void {
    if (this.#released) return;
    if (bytes > 0) this.borrow(bytes);
    if (this.allowance) this.allowance.used += bytes;
    this.bytes += bytes;
    this.budget.add(bytes);
  }

  /** Makes room for a temporary allocation that is freed before any other read runs. */
  borrow(bytes: number): void {
    const { allowance } = this;
    if (allowance && allowance.used + bytes > allowance.limit) {
      const cause = `the request needs more than ${formatBytes(allowance.limit)} of memory`;
      throw new LimitError('memory', cause, 422, allowance.client);
    }
    this.budget.makeRoom(this, bytes);
  }

  release(): void {
    this.add(-this.bytes);
    this.#released = true;
    this.budget.forget(this);
  }
}
