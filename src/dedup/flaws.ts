// What one copy lacks that another has. A hole or an end that no copy covers does not count.
import { firstFrom, type SampleIndexes } from '../model/samples.ts';
import type { DecodedSeries } from './decoded.ts';
import { HOLE } from './intervals.ts';
import type { RangeEnds } from './range-ends.ts';

/** A sample this many intervals or more from both sides of a hole stands for a missed scrape. */
const INSIDE = 0.8;

/** Why a copy cannot go out alone. */
export type Flaw = 'absent' | 'start' | 'end' | 'hole' | 'contradicted' | 'sparse';

/** Judges lists of values, which have no stale markers, against each other. */
export class FlawFinder {
  readonly #series: DecodedSeries;
  readonly #ends: RangeEnds;
  /** With one sample each, the interval may be as long as the range, and then all are one scrape. */
  readonly #areSingleScrapes: boolean;

  constructor(series: DecodedSeries, ends: RangeEnds) {
    this.#series = series;
    this.#ends = ends;
    this.#areSingleScrapes = series.isOneSet && series.copies.every((copy) => copy.length < 2);
  }

  flawOf(own: SampleIndexes, all: readonly SampleIndexes[]): Flaw | undefined {
    const peers = all.filter((peer) => peer !== own && peer.length > 0);
    if (own.length === 0) return peers.length > 0 ? 'absent' : undefined;
    if (peers.some((peer) => this.missesStart(own, peer))) return 'start';
    if (peers.some((peer) => this.missesEnd(own, peer))) return 'end';
    return peers.some((peer) => this.#hasHoleCoveredBy(own, peer)) ? 'hole' : undefined;
  }

  missesStart(own: SampleIndexes, peer: SampleIndexes): boolean {
    if (this.#areSingleScrapes) return false;
    const { samples, intervals } = this.#series;
    const firstMs = samples.times[own[0]];
    const intervalMs = intervals.across(firstMs, firstMs);
    return this.#ends.missesStart(firstMs, samples.times[peer[0]], intervalMs);
  }

  missesEnd(own: SampleIndexes, peer: SampleIndexes): boolean {
    if (this.#areSingleScrapes) return false;
    const { samples, intervals } = this.#series;
    const lastMs = samples.times[own[own.length - 1]];
    const intervalMs = intervals.across(lastMs, lastMs);
    return this.#ends.missesEnd(lastMs, samples.times[peer[peer.length - 1]], intervalMs);
  }

  #hasHoleCoveredBy(own: SampleIndexes, peer: SampleIndexes): boolean {
    const { samples, intervals } = this.#series;
    const { times } = samples;
    for (const i of intervals.holesIn(times, own)) {
      const fromMs = times[own[i - 1]];
      const toMs = times[own[i]];
      const intervalMs = intervals.at((fromMs + toMs) / 2);
      const next = firstFrom(times, peer, fromMs + INSIDE * intervalMs);
      const nextMs = times[peer[next]];
      if (nextMs <= toMs - INSIDE * intervalMs) return true;
      // A hole of one scrape may have a peer's sample near each side and none in the middle.
      if (nextMs < toMs && nextMs - times[peer[next - 1]] <= HOLE * intervalMs) return true;
    }
    return false;
  }
}
