// The wrong answers that docs/deduplication.md admits to. They are counted and published, and do
// not fail the run, so each is recognised as narrowly as it is described there.
import type { Moment } from './questions.ts';
import { INTERVAL_MS, type Period, type Replica, touches, type World } from './world.ts';

export interface Wrong extends Moment {
  expr: string;
  /** Empty if the query failed. */
  values: number[];
  error?: string;
}

/** When the labels of the series in `expr` change. A relabelling lasts until every replica has it. */
function changesOf({ movesMs, replicas }: World, expr: string): Period[] {
  if (expr.includes('node')) return movesMs.map((ms) => [ms, ms]);
  const relabelsMs = replicas.map(({ relabelMs }) => relabelMs);
  return expr === 'sum(load)' ? [[Math.min(...relabelsMs), Math.max(...relabelsMs)]] : [];
}

/** When the replica's first scrape from this time on is due. */
const nextScrapeMs = ({ phaseMs, intervalMs, jitterMs }: Replica, fromMs: number) =>
  phaseMs + Math.ceil((fromMs - jitterMs - phaseMs) / intervalMs) * intervalMs;

/** Whether the time is within an interval after the scrape, and labels change within a scrape of it. */
const followsScrapeAtChange = ({ world, expr, timeMs }: Wrong, scrapeMs: number) =>
  timeMs >= scrapeMs &&
  timeMs <= scrapeMs + INTERVAL_MS + world.replicas[0].jitterMs &&
  touches(changesOf(world, expr), scrapeMs - INTERVAL_MS, scrapeMs + INTERVAL_MS);

export const LIMITS: Record<string, (wrong: Wrong) => boolean> = {
  'a gap where the leader fails just as a label changes': (wrong) => {
    const [leader] = wrong.world.replicas;
    return (
      wrong.mode === 'range' &&
      !wrong.error &&
      wrong.values.length === 0 &&
      [...leader.timeouts, ...leader.refusals].some(([fromMs]) =>
        followsScrapeAtChange(wrong, nextScrapeMs(leader, fromMs)),
      )
    );
  },

  "a double until the leader's first scrape after a hole is an interval old": (wrong) => {
    const { world, expr, mode, values, error } = wrong;
    const [leader] = world.replicas;
    const isDouble =
      error?.includes('duplicate series') ||
      values.length === 2 ||
      (expr === 'sum(load)' && values[0] === 4);
    return (
      mode === 'live' &&
      isDouble &&
      [...leader.downtimes, ...leader.timeouts, ...leader.refusals].some(([, toMs]) =>
        followsScrapeAtChange(wrong, nextScrapeMs(leader, toMs)),
      )
    );
  },
};
