import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';

/**
 * Puts in the samples at which the series changes, so that it does so on time whichever replica was
 * chosen. Each takes the place of a chosen sample that follows too closely to be another scrape.
 */
export function withRequired(
  { samples, intervals, leaderIsCaller }: DecodedSeries,
  chosen: SampleIndexes,
  required: number[],
  isCounter: boolean,
): SampleIndexes {
  const { times, values } = samples;
  if (required.every((at) => samples.indexAt(chosen, times[at]) !== undefined)) return chosen;
  const all: number[] = [];
  let next = 0;
  const takeUntil = (end: number): void => {
    while (next < end) all.push(chosen[next++]);
  };
  for (const at of required.sort((a, b) => times[a] - times[b])) {
    takeUntil(firstFrom(times, chosen, times[at]));
    const [before, after] = [all[all.length - 1], chosen[next]];
    const isDoubled = times[after] - times[at] < intervals.at(times[at]) / 2;
    const fakesReset =
      (values[at] > values[after] && !samples.restartsAfter(at, after)) ||
      (values[at] < values[before] &&
        values[before] <= values[after] &&
        !samples.restartsAfter(before, at));
    if (times[before] === times[at] || times[after] === times[at]) continue;
    if ((isCounter && fakesReset) || (isDoubled && leaderIsCaller)) continue;
    all.push(at);
    if (isDoubled) next++;
  }
  takeUntil(chosen.length);
  return Int32Array.from(all);
}
