import type { DecodedSeries } from '../decoded.ts';
import { FlawFinder } from '../flaws.ts';
import { type Candidate, endsWhilePresent, type Presence } from './presence.ts';

/**
 * How the copies compare, going by their own samples.
 * - `agree`: the leader has all that its peers have, to within a scrape.
 * - `holes`: the series exists throughout the range, and the leader was away for some of it.
 * - `disagree`: only `up` can tell whether a replica was not looking, or the series was not there.
 */
export type Agreement = 'agree' | 'holes' | 'disagree';

/** `presence` is that by markers, and the candidates are those under it. */
export function agreementOf(
  series: DecodedSeries,
  presence: Presence,
  [leader, ...peers]: readonly Candidate[],
): Agreement {
  const { samples, copies, intervals, ends } = series;
  const finder = new FlawFinder(series, endsWhilePresent(ends, presence));
  const all = [leader, ...peers].map(({ valueIndexes }) => valueIndexes);
  const hasSameLifetime = ({ valueIndexes, isContradicted }: Candidate): boolean =>
    !isContradicted && (finder.flawOf(valueIndexes, all) ?? 'hole') === 'hole';
  const isLeadersMarker = (timeMs: number): boolean =>
    samples.indexAt(copies[0], timeMs) !== undefined;

  if (leader.isContradicted || !presence.absences.every(({ startMs }) => isLeadersMarker(startMs)))
    return 'disagree';
  // Where the leader's samples stop, a peer that does not have the series may be the one to decide.
  if (!isUnbroken(series) && !peers.some(hasSameLifetime)) return 'disagree';
  const flaw = finder.flawOf(leader.valueIndexes, all);
  if (flaw !== 'hole') return flaw ? 'disagree' : 'agree';
  // A peer's values must not move the time at which the series begins or ends.
  const firstMs = samples.times[leader.valueIndexes[0]];
  const spansRange =
    presence.absences.length === 0 && ends.coversStart(firstMs, intervals.at(firstMs));
  return spansRange ? 'holes' : 'disagree';
}

/** Whether the leader had the series at every scrape, from its first sample to the range's end. */
function isUnbroken(series: DecodedSeries): boolean {
  const { samples, copies, markers, intervals, ends } = series;
  const [leader] = copies;
  // One sample does not show when the next was due.
  if (leader.length < 2 || markers[0].length > 0) return false;
  const lastMs = samples.times[leader[leader.length - 1]];
  const isLate = ends.isLate(lastMs, intervals.at(lastMs));
  return !isLate && intervals.holesIn(samples.times, leader).length === 0;
}
