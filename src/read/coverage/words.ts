// Coverage in words, for the status page and the command alike.
import { plural, shorten } from '../../model/format.ts';
import { formatTime, type TimeRange } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';
import type { Gap, SetCoverage, Stretch } from './answer.ts';

const DAY_MS = 86_400_000;
const MAX_SELECTOR_LENGTH = 120;
const MAX_DRIFT_EXAMPLES = 3;

export const CAUSES = { away: 'the server was away', unreachable: 'targets were unreachable' };

export function rangeInMs({ start, end }: Pick<Stretch, 'start' | 'end'>): TimeRange {
  return { startMs: start * 1000, endMs: end * 1000 };
}

/** To the second, in a form that --start and Explain take. */
export function formatSecond(ms: number): string {
  return formatTime(ms).replace(/\.\d+Z$/, 'Z');
}

/** The label of a tick on the time axis of a range. */
export function formatTick(ms: number, { startMs, endMs }: TimeRange): string {
  const spanMs = endMs - startMs;
  const [from, to] =
    spanMs > 300 * DAY_MS ? [0, 10] : spanMs >= DAY_MS ? [5, 16] : [11, spanMs < 600_000 ? 19 : 16];
  return formatTime(ms).slice(from, to).replace('T', ' ');
}

function formatTarget(selector: string): string {
  return shorten(selector, MAX_SELECTOR_LENGTH);
}

export function formatSeconds(seconds: number): string {
  return formatDuration(Math.max(1, Math.round(seconds)) * 1000);
}

export function secondsIn(stretches: readonly Stretch[]): number {
  return stretches.reduce((sum, { start, end }) => sum + end - start, 0);
}

function describeStretch({ start, end, targets }: Stretch): string {
  return `${formatSeconds(end - start)} of ${plural(targets, 'target')} from ${formatSecond(start * 1000)}`;
}

export function describeGap(gap: Gap): string {
  return `${describeStretch(gap)}: ${gap.cause}${gap.cause === 'away' ? '' : nameOne(gap)}`;
}

export function nameOne({ targets, examples }: Stretch): string {
  return examples.length > 0
    ? `, ${targets > 1 ? 'such as ' : ''}${formatTarget(examples[0])}`
    : '';
}

/** What else there is to say of a set: drift, and whether its gaps are exact. */
export function notesOn({ replicas, resolution }: SetCoverage): string[] {
  const notes = replicas
    .filter(({ drift }) => drift.targets > 0)
    .map(({ url, drift }) => {
      const shown = drift.examples.slice(0, MAX_DRIFT_EXAMPLES).map(formatTarget);
      if (drift.targets > shown.length) shown.push(`and ${drift.targets - shown.length} more`);
      return `Drift: ${url} has ${plural(drift.targets, 'target')} that a peer lacks: ${shown.join(', ')}`;
    });
  if (resolution)
    notes.push(
      `There are many gaps, so those up to ${formatSeconds(resolution)} apart are joined.`,
    );
  return notes;
}

/** The longest few, in the order of time. */
export function longest<T extends Stretch>(stretches: readonly T[], count: number): T[] {
  return stretches
    .toSorted((a, b) => b.end - b.start - (a.end - a.start))
    .slice(0, count)
    .sort((a, b) => a.start - b.start);
}

/** Where gaps overlap in a drawing, the later one here is on top. */
export function inDrawingOrder(gaps: readonly Gap[]): Gap[] {
  return gaps.toSorted((a, b) => Number(a.cause === 'away') - Number(b.cause === 'away'));
}
