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
    const kept = valueIndexes.filter(
      (at) =>
        values[at] !== 0 ||
        !candidates.some(
          (peer) =>
            peer.valueIndexes !== valueIndexes &&
            reachesTarget(series, peer.valueIndexes, times[at]),
        ),
    );
    return {
      valueIndexes: kept,
      isContradicted: isContradicted || kept.length < valueIndexes.length,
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
  // The scrape before the range's start is not in the copy, so the next one speaks for it.
  if (last < 0) return values[up[0]] !== 0 && ends.coversStart(times[up[0]], intervals.at(timeMs));
  return values[up[last]] !== 0 && timeMs < intervals.nextDueMs(times, up, last, ends);
}

/** The samples at which the target goes down or comes back, whichever replica has them. */
export function changesOfUp({ samples }: DecodedSeries, all: readonly Candidate[]): number[] {
  const { times, values } = samples;
  return all
    .flatMap((candidate) => [...candidate.valueIndexes])
    .sort((a, b) => times[a] - times[b])
    .filter((at, i, sorted) => i > 0 && values[at] !== values[sorted[i - 1]]);
}
