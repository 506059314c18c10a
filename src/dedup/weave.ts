import type { Picks, Samples } from '../model/samples.ts';
import { HOLE, type Intervals } from './intervals.ts';
import { dropRefutedMarkers, firstFrom } from './markers.ts';
import { ResetGuard } from './resets.ts';

/**
 * The leader's samples, with each hole filled from the peers that follow it in `replicas`.
 * Each peer fills only what those before it left, which keeps the result at one replica's density.
 */
export function weave(
  samples: Samples,
  replicas: readonly Picks[],
  intervals: Intervals,
  isCalledCounter: () => boolean,
  rangeEndMs: number,
): Picks {
  const guard = new ResetGuard(samples, replicas, isCalledCounter);
  return dropRefutedMarkers(samples, replicas, intervals, rangeEndMs).reduce((base, peer) => {
    if (base.length === 0) return peer;
    return peer.length === 0 ? base : new Weave(samples, intervals, guard, base, peer).run();
  });
}

/** Fills the holes of one list of samples from one other. */
class Weave {
  readonly #samples: Samples;
  readonly #intervals: Intervals;
  readonly #guard: ResetGuard;
  readonly #base: Picks;
  readonly #peer: Picks;
  readonly #taken: Picks;
  #count = 0;

  constructor(samples: Samples, intervals: Intervals, guard: ResetGuard, base: Picks, peer: Picks) {
    this.#samples = samples;
    this.#intervals = intervals;
    this.#guard = guard;
    this.#base = base;
    this.#peer = peer;
    this.#taken = new Int32Array(base.length + peer.length);
  }

  run(): Picks {
    const samples = this.#samples;
    const { times } = samples;
    const base = this.#base;
    const peer = this.#peer;
    const intervals = this.#intervals;
    const surelyWholeMs = HOLE * intervals.finestMs;

    let lastMs = -Infinity;
    for (let i = 0; i < base.length; i++) {
      const timeMs = times[base[i]];
      const gapMs = timeMs - lastMs;
      const isHole =
        i === 0
          ? timeMs - times[peer[0]] >= intervals.across(timeMs, timeMs)
          : gapMs > surelyWholeMs && gapMs > HOLE * intervals.across(lastMs, timeMs);
      const filled = isHole && this.#fill(lastMs, i);
      lastMs = timeMs;
      // The peer has marked this ending already.
      if (filled && samples.isStale(base[i]) && this.#endsStale()) continue;
      this.#taken[this.#count++] = base[i];
    }

    const peerLast = peer[peer.length - 1];
    if (times[peerLast] - lastMs >= intervals.across(lastMs, lastMs) || this.#endsStale()) {
      this.#fill(lastMs, base.length);
    } else if (times[peerLast] > lastMs && samples.isStale(peerLast)) {
      this.#taken[this.#count++] = peerLast;
    }
    return this.#taken.subarray(0, this.#count);
  }

  /** Fills from a time up to `base[position]`, or to the end. Says whether it took anything. */
  #fill(afterMs: number, position: number): boolean {
    const samples = this.#samples;
    const { times } = samples;
    const peer = this.#peer;
    const taken = this.#taken;
    const endMs = position < this.#base.length ? times[this.#base[position]] : Infinity;
    const closedMs = endMs - HOLE * this.#intervals.at(endMs - 1);
    const firstFill = this.#count;
    let entered = firstFill === 0;

    for (let p = firstFrom(times, peer, afterMs + 1); p < peer.length; p++) {
      const timeMs = times[peer[p]];
      if (timeMs >= endMs) break;
      if (samples.isStale(peer[p])) {
        if (!this.#endsStale()) taken[this.#count++] = peer[p];
        continue;
      }
      if (timeMs >= closedMs && this.#doubles(timeMs, position)) break;
      if (!entered) {
        const intervalMs = this.#intervals.at(timeMs);
        // A value cannot double a marker, and holding it back would show a false absence.
        if (timeMs - afterMs < intervalMs / 2 && !this.#endsStale()) continue;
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
    return this.#count > firstFill;
  }

  /** Whether a fill at this time would be the scrape at `base[position]` over again. */
  #doubles(timeMs: number, position: number): boolean {
    const { times } = this.#samples;
    const next = this.#base[position];
    if (this.#samples.isStale(next)) return false;
    const intervalMs = this.#intervals.at(times[next]);
    const closesHole =
      this.#count > 0 && timeMs - times[this.#taken[this.#count - 1]] <= HOLE * intervalMs;
    // Jitter can put the fill that closes a hole a little under half an interval from its end.
    return times[next] - timeMs < intervalMs / (closesHole ? 4 : 2);
  }

  #endsStale(): boolean {
    return this.#count > 0 && this.#samples.isStale(this.#taken[this.#count - 1]);
  }
}
