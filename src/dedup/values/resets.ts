import { ResetHint } from '../../model/histogram.ts';
import { firstFrom, type SampleIndexes, type Samples } from '../../model/samples.ts';
import { HOLE } from '../intervals.ts';

/** Two intervals, and half of one more so that jitter does not decide. */
const CATCH_UP = 2.5;
/** Samples more intervals apart than this do not differ by lag. */
const NEAR = 4;

/**
 * Replicas see a counter a moment apart, so a switch between them can step back in value, which
 * PromQL takes for a reset; or back over a real reset, which it then counts twice.
 * This finds the fills that would do either. With B lagging a scrape behind A:
 *
 *     A       10    20                50
 *     B          5     8    18    38
 *     answer  10    20            38  50
 *
 * B's 18 would follow A's 20 as a fall, and B catches up at once, so the 18 is left out.
 */
export class ResetGuard {
  readonly #samples: Samples;
  readonly #replicas: readonly SampleIndexes[];
  readonly #isCalledCounter: boolean;
  #floatsCount: boolean | undefined;

  constructor(samples: Samples, replicas: readonly SampleIndexes[], isCalledCounter: boolean) {
    this.#samples = samples;
    this.#replicas = replicas;
    this.#isCalledCounter = isCalledCounter;
  }

  /** Whether `peer[position]` must not be the first fill after the samples taken so far. */
  refusesEntry(
    taken: SampleIndexes,
    peer: SampleIndexes,
    position: number,
    intervalMs: number,
  ): boolean {
    const { times } = this.#samples;
    const fill = peer[position];
    if (taken.length === 0) return false;
    const last = taken[taken.length - 1];
    if (times[fill] - times[last] > NEAR * intervalMs) return false;
    if (this.#samples.restartsAfter(last, fill)) return false;
    const spanMs = CATCH_UP * intervalMs;

    if (this.#falls(last, fill)) {
      const ownFallMs = this.#fallIn(peer, times[last] - spanMs, times[fill]);
      const isNewReset =
        ownFallMs !== undefined &&
        this.#fallIn(taken, this.#timeBefore(peer, ownFallMs) - spanMs, Infinity) === undefined;
      return !isNewReset && this.#lags(peer, position, last, intervalMs) && this.#isCounter(fill);
    }
    // The peer may be yet to see a reset that has gone out already.
    const fallMs = this.#fallIn(taken, times[fill] - spanMs, Infinity);
    return (
      fallMs !== undefined &&
      this.#fallIn(peer, fallMs - spanMs, times[fill]) === undefined &&
      this.#fallIn(peer, times[fill], fallMs + spanMs) !== undefined &&
      this.#isCounter(fill)
    );
  }

  /**
   * How many of the samples taken may stay when `base[position]` follows them.
   * Those from `firstFill` on are the peer's, and only they are given up.
   */
  keptAtExit(
    taken: SampleIndexes,
    firstFill: number,
    peer: SampleIndexes,
    base: SampleIndexes,
    position: number,
    intervalMs: number,
  ): number {
    const { times } = this.#samples;
    const next = base[position];
    let kept = taken.length;
    if (times[next] - times[taken[kept - 1]] > NEAR * intervalMs) return kept;
    if (this.#samples.restartsAfter(taken[kept - 1], next)) return kept;
    const spanMs = CATCH_UP * intervalMs;
    const holeStartMs = firstFill > 0 ? times[taken[firstFill - 1]] : -Infinity;
    const baseFell = position > 0 && this.#falls(base[position - 1], next);
    const baseFallMs = this.#fallIn(base, times[next], times[next] + spanMs);

    // The peer may have seen a reset that the base is yet to see.
    if (baseFallMs !== undefined && this.#isCounter(next)) {
      const fallMs = this.#fallIn(taken, Math.max(holeStartMs, baseFallMs - spanMs), Infinity);
      const isAhead = fallMs !== undefined && this.#falls(next, taken[kept - 1]);
      if (isAhead && !baseFell) kept = firstFrom(times, taken, fallMs);
    }

    const last = taken[kept - 1];
    if (kept === firstFill || !this.#falls(last, next) || !this.#isCounter(next)) return kept;
    const peerFallMs = this.#fallIn(peer, times[last], times[next] + spanMs);
    const isNewReset =
      (baseFell && this.#fallIn(taken, holeStartMs, Infinity) === undefined) ||
      (peerFallMs !== undefined &&
        !this.#wasAsLow(peer, last, next, intervalMs) &&
        this.#fallIn(base, times[next], Math.max(times[next], peerFallMs) + spanMs) === undefined);
    if (isNewReset || !this.#lags(base, position, last, intervalMs)) return kept;
    do kept--;
    while (
      kept > firstFill &&
      this.#falls(taken[kept - 1], next) &&
      !this.#falls(taken[kept - 1], taken[kept])
    );
    return kept;
  }

  /** Whether the replica, low at `position`, is merely behind `ahead`, the last value taken. */
  #lags(indexes: SampleIndexes, position: number, ahead: number, intervalMs: number): boolean {
    const { times, values } = this.#samples;
    const lowMs = times[indexes[position]];
    let i = position + 1;
    for (; i < indexes.length && times[indexes[i]] <= lowMs + CATCH_UP * intervalMs; i++) {
      // Where it resets first, that is the one reset.
      if (values[indexes[i]] >= values[ahead] || this.#falls(indexes[i - 1], indexes[i]))
        return true;
    }
    const last = indexes[i - 1];
    if (times[last] - lowMs > HOLE * intervalMs) return false;

    // It missed the scrapes that would tell, or the range ends first, as it does for every alert.
    // It lags, then, if the other was that low a moment ago, or if its own pace will get it there.
    const other =
      this.#replicas.find((each) => each[firstFrom(times, each, times[ahead])] === ahead) ??
      Int32Array.of(ahead);
    if (this.#wasAsLow(other, ahead, indexes[position], intervalMs)) return true;
    if (last === indexes[0]) return false;
    const previous = indexes[i - 2];
    const pace = (values[last] - values[previous]) / (times[last] - times[previous]);
    return values[last] + pace * Math.max(0, lowMs + 2 * intervalMs - times[last]) >= values[ahead];
  }

  /** Whether a replica was no higher than the sample `low` shortly before its sample `ahead`. */
  #wasAsLow(replica: SampleIndexes, ahead: number, low: number, intervalMs: number): boolean {
    const { times, values } = this.#samples;
    const recent = replica[firstFrom(times, replica, times[ahead] - CATCH_UP * intervalMs)];
    return values[recent] <= values[low];
  }

  /** The time of the first fall after `afterMs`, up to and including `untilMs`. */
  #fallIn(indexes: SampleIndexes, afterMs: number, untilMs: number): number | undefined {
    const { times } = this.#samples;
    const first = Math.max(1, firstFrom(times, indexes, Math.floor(afterMs) + 1));
    for (let i = first; i < indexes.length && times[indexes[i]] <= untilMs; i++) {
      if (this.#falls(indexes[i - 1], indexes[i])) return times[indexes[i]];
    }
    return undefined;
  }

  /** The time of the value before a fall. The reset may lie anywhere between the two. */
  #timeBefore(indexes: SampleIndexes, fallMs: number): number {
    const { times } = this.#samples;
    return times[indexes[firstFrom(times, indexes, fallMs) - 1]];
  }

  #falls(from: number, to: number): boolean {
    const { values, histograms } = this.#samples;
    return values[to] < values[from] && !histograms[from] === !histograms[to];
  }

  #isCounter(at: number): boolean {
    const histogram = this.#samples.histograms[at];
    if (histogram) return histogram.hint !== ResetHint.GAUGE;
    this.#floatsCount ??=
      this.#isCalledCounter ||
      this.#replicas.every((indexes) => this.#fallIn(indexes, -Infinity, Infinity) === undefined);
    return this.#floatsCount;
  }
}
