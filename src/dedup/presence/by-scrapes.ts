import type { DecodedSeries } from '../decoded.ts';
import { type Absence, markerAt, type Presence } from './presence.ts';
import type { Scrapes } from './scrapes.ts';
import { type Sighting, sightingsOf } from './sightings.ts';

/**
 * Presence by `up`: at each time, the first replica that is scraping the target successfully
 * decides. Below, `v` is a value, `x` a stale marker, `-` a successful scrape without the series,
 * and `!` a failed scrape.
 *
 *     A       v   !x  !   v   x   -   -
 *     B         v   v   v   v   v   v   x
 *     answer  v     v   v v   x
 *
 * A's first marker is at a failed scrape, so B decides there. A's second is at a successful scrape,
 * so the series ends, and B's last two values are overruled.
 */
export function presenceByScrapes(series: DecodedSeries, scrapes: Scrapes): Presence {
  const sightings = series.copies.map((_, replica) => sightingsOf(series, scrapes, replica));
  const latest = sightings.map(() => -1);
  const deciderAt = (timeMs: number): number =>
    sightings.findIndex((own, replica) => {
      while (own[latest[replica] + 1]?.timeMs <= timeMs) latest[replica]++;
      return own[latest[replica]]?.untilMs > timeMs;
    });

  const timeline = new Timeline();
  for (const timeMs of eventTimes(series, scrapes, sightings)) {
    const replica = deciderAt(timeMs);
    timeline.hasMarker ||= markerAt(series, timeMs) !== undefined;
    const sighting = sightings[replica]?.[latest[replica]];
    if (!sighting) timeline.nobodyScrapes(timeMs);
    else if (sighting.timeMs === timeMs) {
      // Replicas that see a change a scrape apart agree, and then the leader's time counts. It has
      // to count here too, or one series would end before the one that replaces it begins.
      const leaders = sightings[0][latest[0] + 1];
      const isLeadersChange =
        replica > 0 &&
        leaders?.timeMs < sighting.untilMs &&
        leaders.isPresent === sighting.isPresent;
      if (!(isLeadersChange && timeline.isSighted)) timeline.follow(sighting, replica);
    }
  }
  // A peer takes over at its next scrape. If the range ends first, its last scrape has to do.
  const last = deciderAt(series.ends.endMs);
  if (last >= 0) timeline.follow(sightings[last][latest[last]], last);
  return timeline;
}

/** The times at which presence can change: sightings, failed scrapes and stale markers. */
function eventTimes(
  { samples, markers, ends }: DecodedSeries,
  scrapes: Scrapes,
  sightings: readonly Sighting[][],
): Float64Array {
  const all: number[] = [];
  for (const own of sightings) for (const { timeMs } of own) all.push(timeMs);
  for (const at of markers.flat()) all.push(samples.times[at]);
  const { times, values } = scrapes.samples;
  for (const own of scrapes.replicas)
    for (const at of own) if (values[at] === 0 && times[at] <= ends.endMs) all.push(times[at]);
  return Float64Array.from(all).sort();
}

/** Builds the absences from what is seen, in order of time. */
class Timeline implements Presence {
  readonly absences: Absence[] = [];
  readonly beginnings: number[] = [];
  /** Some replica has marked the series stale since it was last seen. */
  hasMarker = false;
  #absence: Absence | undefined;
  #followedMs = -Infinity;

  /** Whether a successful scrape decided the present state, and not the lack of any. */
  get isSighted(): boolean {
    return this.#absence ? this.#absence.decidedBy !== undefined : this.#followedMs > -Infinity;
  }

  follow({ timeMs, isPresent, sample }: Sighting, replica: number): void {
    if (timeMs <= this.#followedMs) return;
    this.#followedMs = timeMs;
    if (!isPresent) {
      // A new decider starts a new absence, so that each names the replica that overrules in it.
      if (this.#absence?.decidedBy !== replica) this.#beginAbsence(timeMs, replica);
      return;
    }
    this.hasMarker = false;
    if (!this.#absence) return;
    this.#absence.endMs = timeMs;
    this.#absence = undefined;
    if (sample !== undefined) this.beginnings.push(sample);
  }

  /** A series that nobody has marked stays until PromQL's lookback ends it, as on one server. */
  nobodyScrapes(timeMs: number): void {
    if (this.hasMarker && !this.#absence) this.#beginAbsence(timeMs, undefined);
  }

  #beginAbsence(startMs: number, decidedBy: number | undefined): void {
    if (this.#absence) this.#absence.endMs = startMs;
    this.#absence = { startMs, endMs: Infinity, decidedBy };
    this.absences.push(this.#absence);
  }
}
