import type { Copy } from '../../dedup/copy.ts';
import { type Dispute, Groups } from '../../dedup/presence/groups.ts';
import type { Lifetime } from '../../dedup/presence/lifetime.ts';
import type { Labels } from '../../model/labels.ts';
import { type Chunks, isEncoded } from '../../model/series.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { ReadStats } from '../../telemetry/metrics.ts';

/**
 * The most that a query holds back, and the most that it remembers of a metric. The bound is fixed, so
 * that an answer does not depend on load. Only a very small `limits.memory` lowers it.
 */
const MAX_BYTES = 16 * 1024 * 1024;
const MAX_SHARE_OF_BUDGET = 1 / 8;
/** Without a lasting dispute the wait changes next to nothing, so it gets only this share. */
const SHARE_FOR_BRIEF = 1 / 16;
const SERIES_BYTES = 200;
const CHARGE_EVERY_BYTES = 64 * 1024;

/**
 * Holds the output back from the first disputed series until its metric has passed, since the series
 * that replaces it may come later in the stream. The output keeps its order.
 */
export class Holdback<Item> {
  readonly #groups = new Groups();
  readonly #lease: Lease;
  readonly #stats: ReadStats;
  readonly #maxBytes: number;
  #held: Item[] = [];
  #heldBytes = 0;
  #heldDisputes: Dispute[] = [];
  #hasLasting = false;
  /** Those that may go out, the last first. */
  #released: Item[] = [];
  /** Lasting disputes that were released before their metric had passed, one entry a series. */
  #early: Dispute[] = [];
  /** Part of the current metric was forgotten. */
  #isIncomplete = false;
  #chargedBytes = 0;

  constructor(lease: Lease, stats: ReadStats) {
    this.#lease = lease;
    this.#stats = stats;
    this.#maxBytes = Math.min(MAX_BYTES, lease.budget.limit * MAX_SHARE_OF_BUDGET);
  }

  get isHolding(): boolean {
    return this.#heldDisputes.length > 0;
  }

  /** Is called before each series. False means that released items have to be taken first. */
  admits(labels: Labels): boolean {
    const maxHeldBytes = this.#maxBytes * (this.#hasLasting ? 1 : SHARE_FOR_BRIEF);
    if (this.#groups.hasPassed(labels)) this.endMetric();
    else if (this.#groups.bytes > this.#maxBytes) {
      this.#isIncomplete = true;
      this.endMetric();
      this.#isIncomplete = true;
    } else if (this.#heldBytes > maxHeldBytes) this.#releaseEarly();
    return this.#released.length === 0;
  }

  /** Remembers a series for the comparison. `comparison` stands for the replicas that the copies are from. */
  compare(
    comparison: number,
    labels: Labels,
    copies: readonly Copy[],
    lifetime: Lifetime,
  ): Dispute | undefined {
    return this.#groups.add(comparison, labels, copies, lifetime);
  }

  /** Begins to hold, or goes on, for a disputed series whose copies are kept until its verdict. */
  awaitVerdict(dispute: Dispute, copies: readonly Copy[]): void {
    this.#heldDisputes.push(dispute);
    this.#hasLasting ||= dispute.isLasting;
    for (const { chunks } of copies) this.#heldBytes += sizeOf(chunks);
  }

  /** Counts a series that is about to be pushed, by itself or in a block, towards the bound. */
  count(labels: Labels, chunks: Chunks): void {
    if (this.isHolding) this.#heldBytes += SERIES_BYTES + labels.length + sizeOf(chunks);
  }

  push(item: Item): void {
    if (this.isHolding) this.#held.push(item);
    else this.#released.unshift(item);
    this.#charge();
  }

  /** The next item that may go out. */
  shift(): Item | undefined {
    return this.#released.pop();
  }

  /** Releases all. Says whether there is anything to take. */
  endMetric(): boolean {
    const wasMissed = ({ group, member }: Dispute): boolean =>
      this.#isIncomplete || isOverruled({ group, member });
    if (this.#isIncomplete) this.#releaseEarly();
    if (this.#early.length > 0)
      this.#stats.seriesUncompared += this.#early.filter(wasMissed).length;
    if (this.#early.length > 0) this.#early = [];
    this.#isIncomplete = false;
    this.#release();
    this.#groups.clear();
    if (this.#released.length === 0) this.#charge();
    return this.#released.length > 0;
  }

  #releaseEarly(): void {
    for (const dispute of this.#heldDisputes)
      if (dispute.isLasting && !isOverruled(dispute)) this.#early.push(dispute);
    this.#release();
  }

  #release(): void {
    if (!this.isHolding) return;
    this.#released = this.#held.reverse();
    this.#held = [];
    this.#heldDisputes = [];
    this.#heldBytes = 0;
    this.#hasLasting = false;
  }

  /** Released items stay charged until the merge goes on, which is when they have all gone out. */
  #charge(): void {
    const bytes = this.#heldBytes + this.#groups.bytes;
    if (bytes > 0 && Math.abs(bytes - this.#chargedBytes) < CHARGE_EVERY_BYTES) return;
    if (bytes !== this.#chargedBytes) this.#lease.add(bytes - this.#chargedBytes);
    this.#chargedBytes = bytes;
  }
}

function isOverruled({ group, member }: Pick<Dispute, 'group' | 'member'>): boolean {
  return (group.verdictOn(member)?.overrulings.length ?? 0) > 0;
}

function sizeOf(chunks: Chunks): number {
  let bytes = 0;
  for (const each of chunks) bytes += isEncoded(each) ? each.end - each.start : each.data.length;
  return bytes;
}
