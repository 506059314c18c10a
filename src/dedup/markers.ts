import type { Picks, Samples } from '../model/samples.ts';
import { HOLE, type Intervals } from './intervals.ts';

/** The position of the first pick at or after the time. */
export function firstFrom(times: Float64Array, picks: Picks, timeMs: number): number {
  let low = 0;
  for (let high = picks.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (times[picks[middle]] < timeMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Takes out each stale marker at whose time another replica still saw the series. */
export function dropRefutedMarkers(
  samples: Samples,
  replicas: readonly Picks[],
  intervals: Intervals,
  rangeEndMs: number,
): Picks[] {
  const { times } = samples;

  const isLive = (picks: Picks, timeMs: number): boolean => {
    const next = firstFrom(times, picks, timeMs);
    const hasNext = next < picks.length;
    if (hasNext && times[picks[next]] === timeMs) return !samples.isStale(picks[next]);
    if (next > 0 && samples.isStale(picks[next - 1])) return false;
    const dueMs = HOLE * intervals.at(timeMs);
    if (hasNext) return !samples.isStale(picks[next]) && times[picks[next]] - timeMs <= dueMs;
    return next > 0 && times[picks[next - 1]] + dueMs > rangeEndMs;
  };

  return replicas.map((picks) => {
    let first = 0;
    while (first < picks.length && !samples.isStale(picks[first])) first++;
    if (first === picks.length) return picks;
    return picks.filter(
      (at) =>
        !samples.isStale(at) || !replicas.some((peer) => peer !== picks && isLive(peer, times[at])),
    );
  });
}
