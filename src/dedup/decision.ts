import { firstFrom, type Picks } from '../model/samples.ts';
import type { Flaw } from './coverage.ts';
import type { DecodedSeries } from './decoded.ts';
import type { Overruled } from './presence/presence.ts';

/** What became of a series, and why. Copies are named by their place in leader order. */
export interface Decision {
  /** The copies that the answer has values of. */
  readonly sources: readonly number[];
  /** Why the leader's copy did not go out alone. */
  readonly flaw?: Flaw;
  /** What decided where the series exists. Unset where the replicas agree on that. */
  readonly presence?: 'up' | 'union';
  /** The values that stand for scrapes which the first copy with samples lacks. */
  readonly filled: number;
  readonly overruled: readonly Overruled[];
  readonly hasDifferentCounters?: boolean;
}

/** The leader's copy goes out as it is. */
export const UNCHANGED: Decision = { sources: [0], filled: 0, overruled: [] };

export function sourcesOf(values: Picks, copies: readonly Picks[]): number[] {
  // Each copy was decoded into a stretch of the pool of its own, after those before it.
  const starts = copies.map((copy) => copy.reduce((least, at) => Math.min(least, at), Infinity));
  const sources = new Set<number>();
  for (let i = 0; i < values.length; i++) {
    if (values[i] !== values[i - 1] + 1)
      sources.add(starts.findLastIndex((start) => start <= values[i]));
  }
  return [...sources].sort((a, b) => a - b);
}

/** Where a peer's copy goes out alone, its values beside the leader's own are no fills. */
export function countFills(
  { samples, intervals }: DecodedSeries,
  picks: Picks,
  leader: Picks,
): number {
  const { times } = samples;
  let fills = 0;
  let next = 0;
  for (let i = 0; i < picks.length; i++) {
    const at = picks[i];
    while (times[leader[next]] < times[at]) next++;
    if (leader[next] === at || samples.isStale(at)) continue;
    const nearMs = intervals.at(times[at]) / 2;
    const near = leader[firstFrom(times, leader, times[at] - nearMs + 1)];
    if (!(times[near] <= times[at] + nearMs) || samples.isStale(near)) fills++;
  }
  return fills;
}
