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
  /** The values that stand for scrapes which the first copy with samples lacks. */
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

/** Counts the chosen values of later copies that have no value of `copy` within half an interval. */
export function countFills(series: DecodedSeries, values: SampleIndexes, copy: number): number {
  const { samples, intervals, starts } = series;
  const { times } = samples;
  const base = series.copies[copy];
  if (copy + 1 === starts.length) return 0;
  const peersStart = starts[copy + 1];
  let fills = 0;
  let next = 0;
  for (let i = 0; i < values.length; i++) {
    if (values[i] < peersStart) continue;
    const timeMs = times[values[i]];
    const nearMs = intervals.at(timeMs) / 2;
    while (next < base.length && times[base[next]] <= timeMs - nearMs) next++;
    const near = next < base.length && times[base[next]] <= timeMs + nearMs;
    if (!near || samples.isStale(base[next])) fills++;
  }
  return fills;
}
