import { firstFrom, type SampleIndexes, type Samples } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import type { FlawFinder } from '../flaws.ts';
import { HOLE, type Intervals } from '../intervals.ts';
import type { ResetGuard } from './resets.ts';

/**
 * The first copy's values, with each hole filled from the copies that follow it. Each fills only
 * what those before it left, which keeps the result at one replica's density.
 */
export function weave(
  { samples, intervals }: DecodedSeries,
  copies: readonly SampleIndexes[],
  finder: FlawFinder,
  guard: ResetGuard,
): SampleIndexes {
  return copies.reduce((base, peer) => {
    if (base.length === 0) return peer;
    if (peer.length === 0) return base;
    const weaving = new Weave(samples, intervals, guard, base, peer);
    return weaving.fillHoles(finder.missesStart(base, peer), finder.missesEnd(base, peer));
  }, new Int32Array(0));
}

/** Fills the holes of one list of samples from one other. */
class Weave {
  readonly #samples: Samples;
  readonly #intervals: Intervals;
  readonly #guard: ResetGuard;
  readonly #base: SampleIndexes;
  readonly #peer: SampleIndexes;
  readonly #taken: SampleIndexes;
  #count = 0;

  constructor(
    samples: Samples,
    intervals: Intervals,
    guard: ResetGuard,
    base: SampleIndexes,
    peer: SampleIndexes,
  ) {
    this.#samples = samples;
    this.#intervals = intervals;
    this.#guard = guard;
    this.#base = base;
    this.#peer = peer;
    this.#taken = new Int32Array(base.length + peer.length);
  }

  fillHoles(fillsStart: boolean, fillsEnd: boolean): SampleIndexes {
    const { times } = this.#samples;
    const base = this.#base;
    let from = 0;
    const takeUntil = (position: number): void => {
      this.#taken.set(base.subarray(from, position), this.#count);
      this.#count += position - from;
      from = position;
    };
    if (fillsStart) this.#fill(-Infinity, 0);
    for (const position of this.#intervals.holesIn(times, base)) {
      takeUntil(position);
      this.#fill(times[base[position - 1]], position);
    }
    takeUntil(base.length);
    if (fillsEnd) this.#fill(times[base[base.length - 1]], base.length);
    return this.#taken.subarray(0, this.#count);
  }

  /** Fills from a time up to `base[position]`, or to the end. */
  #fill(afterMs: number, position: number): void {
    const { times } = this.#samples;
    const peer = this.#peer;
    const taken = this.#taken;
    const endMs = position < this.#base.length ? times[this.#base[position]] : Infinity;
    const closedMs = endMs - HOLE * this.#intervals.at(endMs - 1);
    const firstFill = this.#count;
    let entered = firstFill === 0;

    for (let p = firstFrom(times, peer, afterMs + 1); p < peer.length; p++) {
      const timeMs = times[peer[p]];
      if (timeMs >= endMs) break;
      if (timeMs >= closedMs && this.#doubles(timeMs, position)) break;
      if (!entered) {
        const intervalMs = this.#intervals.at(timeMs);
        if (timeMs - afterMs < intervalMs / 2) continue;
        if (this.#guard.refusesEntry(taken.subarray(0, this.#count), peer, p, intervalMs)) continue;
        entered = true;
      }
      taken[this.#count++] = peer[p];
      if (timeMs >= closedMs) break;
    }

    if (this.#count > firstFill && endMs < Infinity) {
      const intervalMs = this.#intervals.at(endMs);
      const soFar = taken.subarray(0, this.#count);
      this.#count = this.#guard.keptAtExit(
        soFar,
        firstFill,
        peer,
        this.#base,
        position,
        intervalMs,
      );
    }
  }

  /** Whether a fill at this time would be the scrape at `base[position]` over again. */
  #doubles(timeMs: number, position: number): boolean {
    const { times } = this.#samples;
    const next = this.#base[position];
    const intervalMs = this.#intervals.at(times[next]);
    const closesHole =
      this.#count > 0 && timeMs - times[this.#taken[this.#count - 1]] <= HOLE * intervalMs;
    // Jitter can put the fill that closes a hole a little under half an interval from its end.
    return times[next] - timeMs < intervalMs / (closesHole ? 4 : 2);
  }
}
