import type { SampleIndexes } from '../model/samples.ts';
import type { DecodedSeries } from './decoded.ts';
import type { Flaw } from './flaws.ts';
import type { Overruled } from './presence/presence.ts';

/** What became of a series, and why. Copies are named by their place in leader order. */
export interface Decision {
  /** The copies that the answer has values of. */
  readonly usedCopies: readonly number[];
  /** Why the leader's copy did not go out alone. */
  readonly flaw?: Flaw;
  /** The values that stand for scrapes which the leader lacks, or which failed there. */
  readonly filled: number;
  readonly overruled: readonly Overruled[];
  readonly hasDifferentCounters?: boolean;
}

/** The leader's copy goes out as it is. */
export const UNCHANGED: Decision = { usedCopies: [0], filled: 0, overruled: [] };

export function usedCopiesOf({ starts }: DecodedSeries, values: SampleIndexes): number[] {
  const isUsed = starts.map(() => false);
  let [from, to] = [0, 0];
  for (let i = 0; i < values.length; i++) {
    const at = values[i];
    if (at >= from && at < to) continue;
    let copy = starts.length - 1;
    while (starts[copy] > at) copy--;
    isUsed[copy] = true;
    if (!isUsed.includes(false)) break;
    from = starts[copy];
    to = copy + 1 < starts.length ? starts[copy + 1] : 2 ** 31 - 1;
  }
  return starts.map((_, copy) => copy).filter((copy) => isUsed[copy]);
}

/**
 * Counts the chosen values of peers that have no value of the leader within half an interval.
 * For `up`, the leader's 0 is no value where a peer reached the target.
 */
export function countFills(series: DecodedSeries, values: SampleIndexes, isUp: boolean): number {
  const { samples, intervals, starts } = series;
  const { times } = samples;
  const [leader] = series.copies;
  const peersStart = starts[1] ?? Infinity;
  let fills = 0;
  let next = 0;
  for (let i = 0; i < values.length; i++) {
    const at = values[i];
    if (at < peersStart) continue;
    const nearMs = intervals.at(times[at]) / 2;
    while (next < leader.length && times[leader[next]] <= times[at] - nearMs) next++;
    const own = leader[next];
    const isNear = next < leader.length && times[own] <= times[at] + nearMs;
    if (!isNear || samples.isStale(own) || (isUp && samples.values[own] < samples.values[at]))
      fills++;
  }
  return fills;
}
