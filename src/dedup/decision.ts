import type { SampleIndexes } from '../model/samples.ts';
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

export function sourcesOf({ starts }: DecodedSeries, values: SampleIndexes): number[] {
  const sources = new Set<number>();
  for (let i = 0; i < values.length; i++) {
    if (i === 0 || values[i] !== values[i - 1] + 1)
      sources.add(starts.findLastIndex((start) => start <= values[i]));
  }
  return [...sources].sort((a, b) => a - b);
}

/** Where a peer's copy goes out alone, its values beside the leader's own are no fills. */
export function countFills(series: DecodedSeries, values: SampleIndexes, copy: number): number {
  const { samples, intervals, starts } = series;
  const { times } = samples;
  const leader = series.copies[copy];
  const peersStart = starts[copy + 1] ?? Infinity;
  let fills = 0;
  let next = 0;
  for (let i = 0; i < values.length; i++) {
    if (values[i] < peersStart) continue;
    const timeMs = times[values[i]];
    const nearMs = intervals.at(timeMs) / 2;
    while (next < leader.length && times[leader[next]] <= timeMs - nearMs) next++;
    const near = next < leader.length && times[leader[next]] <= timeMs + nearMs;
    if (!near || samples.isStale(leader[next])) fills++;
  }
  return fills;
}
