// For `up` itself, a 0 is a hole where a peer has 1: a target is down only if no replica reaches it.
import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import type { Candidate } from '../presence/presence.ts';

export function withoutContradictedZeros(
  series: DecodedSeries,
  candidates: readonly Candidate[],
): Candidate[] {
  const { times, values } = series.samples;
  return candidates.map(({ valueIndexes, isContradicted }) => {
    const peers = candidates.map((peer) => peer.valueIndexes).filter((up) => up !== valueIndexes);
    const kept = new Int32Array(valueIndexes.length);
    let count = 0;
    for (let i = 0; i < valueIndexes.length; i++) {
      const at = valueIndexes[i];
      if (values[at] !== 0 || !peers.some((up) => reachesTarget(series, up, times[at])))
        kept[count++] = at;
    }
    return {
      valueIndexes: kept.subarray(0, count),
      isContradicted: isContradicted || count < valueIndexes.length,
    };
  });
}

function reachesTarget(series: DecodedSeries, up: SampleIndexes, timeMs: number): boolean {
  const { samples, intervals, ends } = series;
  const { times, values } = samples;
  if (up.length === 0) return false;
  // Single samples do not show their interval, which may be as long as the range.
  if (series.copies.every((copy) => copy.length < 2)) return values[up[0]] !== 0;
  const last = firstFrom(times, up, timeMs + 1) - 1;
  // The scrape before the range's start is not in the copy, so it is taken to be like the next one.
  if (last < 0) return values[up[0]] !== 0 && ends.coversStart(times[up[0]], intervals.at(timeMs));
  return values[up[last]] !== 0 && timeMs < intervals.nextDueMs(times, up, last, ends);
}

/** The samples at which the target goes down or comes back, whichever replica has them. */
export function changesOfUp({ samples }: DecodedSeries, all: readonly Candidate[]): number[] {
  const { times, values } = samples;
  const first = all.find(({ valueIndexes }) => valueIndexes.length > 0)?.valueIndexes[0] ?? 0;
  const changes = ({ valueIndexes }: Candidate): boolean => {
    for (let i = 0; i < valueIndexes.length; i++)
      if (values[valueIndexes[i]] !== values[first]) return true;
    return false;
  };
  if (!all.some(changes)) return [];
  return all
    .reduce((indexes: number[], each) => indexes.concat(Array.from(each.valueIndexes)), [])
    .sort((a, b) => times[a] - times[b])
    .filter((at, i, sorted) => i > 0 && values[at] !== values[sorted[i - 1]]);
}
