import type { Copy } from './copy.ts';

/** An interval and its jitter. PromQL extrapolates a rate across a gap of the same length. */
const DUE = 1.1;
/** A scrape is stored when it finishes, which can be a whole interval after its timestamp. */
const STORED = 2;

/** The two ends of a read's range, and whether a replica misses a scrape at either. */
export class RangeEnds {
  readonly startMs: number;
  readonly endMs: number;
  /** The clock when the read began. */
  readonly nowMs: number;
  readonly #awaitsRunningScrapes: boolean;

  constructor(startMs: number, endMs: number, nowMs: number, awaitsRunningScrapes = true) {
    this.startMs = startMs;
    this.endMs = endMs;
    this.nowMs = nowMs;
    this.#awaitsRunningScrapes = awaitsRunningScrapes;
  }

  /** The range that the copies' sets were asked for, taken together. */
  static of(copies: readonly Copy[], nowMs: number): RangeEnds {
    let { startMs, endMs } = copies[0].set.range;
    for (const { set } of copies) {
      startMs = Math.min(startMs, set.range.startMs);
      endMs = Math.max(endMs, set.range.endMs);
    }
    return new RangeEnds(startMs, endMs, nowMs);
  }

  /** These ends, but a scrape that is due counts as missed even if it may still be running. */
  strict(endMs = this.endMs): RangeEnds {
    return new RangeEnds(this.startMs, endMs, this.nowMs, false);
  }

  coversStart(firstMs: number, intervalMs: number): boolean {
    return firstMs - this.startMs <= DUE * intervalMs;
  }

  /** Whether the scrape after the one at `lastMs` should be in the answer by now. */
  isLate(lastMs: number, intervalMs: number): boolean {
    const mayBeRunning = this.#awaitsRunningScrapes && this.#isLiveEdge(intervalMs);
    return this.#behindMs(lastMs) > (mayBeRunning ? STORED : DUE) * intervalMs;
  }

  /** Whether a copy misses a scrape at the start that a peer has. */
  missesStart(firstMs: number, peerFirstMs: number, intervalMs: number): boolean {
    return (
      firstMs - peerFirstMs >= intervalMs ||
      (this.coversStart(peerFirstMs, intervalMs) && !this.coversStart(firstMs, intervalMs))
    );
  }

  /** Whether a copy misses a scrape at the end that a peer has. */
  missesEnd(lastMs: number, peerLastMs: number, intervalMs: number): boolean {
    const isLiveEdge = this.#isLiveEdge(intervalMs);
    const peerCoversEnd = this.#behindMs(peerLastMs) <= (isLiveEdge ? STORED : DUE) * intervalMs;
    const leadMs = peerLastMs - lastMs;
    if (peerCoversEnd && this.isLate(lastMs, intervalMs)) return leadMs > 0;
    const mayBeRunning = peerCoversEnd && isLiveEdge && this.#awaitsRunningScrapes;
    return mayBeRunning ? leadMs > STORED * intervalMs : leadMs >= intervalMs;
  }

  #behindMs(lastMs: number): number {
    return Math.min(this.endMs, this.nowMs) - lastMs;
  }

  #isLiveEdge(intervalMs: number): boolean {
    return this.endMs > this.nowMs - STORED * intervalMs;
  }
}
