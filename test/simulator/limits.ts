// The wrong answers that docs/deduplication.md admits to. They are counted and published, and do
// not fail the run, so each is recognised as narrowly as it is described there.
import type { Moment } from './questions.ts';
import { holesOf, INTERVAL_MS, type Replica, touches } from './world.ts';

export interface Wrong extends Moment {
  expr: string;
  /** Empty if the query failed. */
  values: number[];
  error?: string;
}

const RATE_WINDOW_MS = 60_000;

/** When the replica's first scrape from this time on is due. */
const nextScrapeMs = ({ phaseMs, intervalMs, jitterMs }: Replica, fromMs: number) =>
  phaseMs + Math.ceil((fromMs - jitterMs - phaseMs) / intervalMs) * intervalMs;

/** The only limit that one trouble alone may meet. */
export const OWN_COUNTERS = 'no rate in a hole of a replica that scrapes itself';

export const LIMITS: Record<string, (wrong: Wrong) => boolean> = {
  'an early end where the leader fails just before the target does': (wrong) => {
    const { world, mode, timeMs, values, error } = wrong;
    const [leader] = world.replicas;
    const isJustBeforeOutage = (scrapeMs: number) =>
      timeMs >= scrapeMs &&
      timeMs <= scrapeMs + INTERVAL_MS &&
      world.outages.some(([fromMs]) => fromMs > scrapeMs && fromMs <= scrapeMs + INTERVAL_MS);
    return (
      mode === 'range' &&
      !error &&
      values.length === 0 &&
      [...leader.timeouts, ...leader.refusals].some(([fromMs]) =>
        isJustBeforeOutage(nextScrapeMs(leader, fromMs)),
      )
    );
  },

  [OWN_COUNTERS]: (wrong) => {
    const { world, expr, mode, query, timeMs, values, error } = wrong;
    const holes = world.replicas.map(holesOf);
    // A rate needs two samples. It lasts half a window into a hole, and is back two scrapes after it.
    const lacksSamples = ([fromMs, toMs]) =>
      timeMs >= fromMs + RATE_WINDOW_MS - 2 * INTERVAL_MS && timeMs <= toMs + 2 * INTERVAL_MS;
    return (
      mode === 'range' &&
      expr.includes('rate(') &&
      !error &&
      values.length === 0 &&
      world.replicas.every(({ ownCounterStart }) => ownCounterStart) &&
      holes.every((own) => touches(own, query[0] - RATE_WINDOW_MS, query[1])) &&
      holes.flat().some(lacksSamples)
    );
  },
};
