import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import type { DecodedSeries } from '../decoded.ts';
import { HOLE } from '../intervals.ts';
import type { Absence, Presence } from './presence.ts';

/**
 * Presence without evidence, which is the union of the replicas: the series is absent from a stale
 * marker that no peer contradicts, until any replica has a value again. Where the replicas mark one
 * ending a scrape apart, the leader's marker counts.
 */
export function presenceByMarkers(series: DecodedSeries): Presence {
  const { samples, copies, markers } = series;
  const endingsMs: number[] = [];
  markers.forEach((ownMarkers, own) => {
    for (const at of ownMarkers) {
      const timeMs = samples.times[at];
      const isContradicted = copies.some(
        (peer, other) => other !== own && goesOn(series, peer, timeMs, other < own),
      );
      if (!isContradicted) endingsMs.push(timeMs);
    }
  });

  const absences: Absence[] = [];
  for (const startMs of endingsMs.sort((a, b) => a - b)) {
    if (startMs < (absences.at(-1)?.endMs ?? -Infinity)) continue;
    const endMs = Math.min(...copies.map((copy) => nextValueMs(series, copy, startMs)));
    absences.push({ startMs, endMs });
  }
  return { absences, beginnings: [] };
}

/** Whether a copy still has the series at the time of another's marker. */
function goesOn(
  series: DecodedSeries,
  copy: SampleIndexes,
  timeMs: number,
  leads: boolean,
): boolean {
  const { samples, intervals, ends } = series;
  const { times } = samples;
  const next = firstFrom(times, copy, timeMs);
  if (times[copy[next]] === timeMs) return !samples.isStale(copy[next]);
  if (next > 0 && samples.isStale(copy[next - 1])) return false;
  const intervalMs = intervals.at(timeMs);
  if (next === copy.length) return next > 0 && !ends.isLate(times[copy[next - 1]], intervalMs);
  return times[copy[next]] - timeMs <= HOLE * intervalMs && (leads || !samples.isStale(copy[next]));
}

function nextValueMs({ samples }: DecodedSeries, copy: SampleIndexes, afterMs: number): number {
  for (let i = firstFrom(samples.times, copy, afterMs); i < copy.length; i++)
    if (!samples.isStale(copy[i])) return samples.times[copy[i]];
  return Infinity;
}
