import type { DecodedSeries } from '../decoded.ts';
import { type Absence, markerAt, type Presence } from './presence.ts';
import { type ScrapeResult, scrapeResultsOf, scrapesWithin } from './scrape-results.ts';
import type { Scrapes } from './scrapes.ts';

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
  const { ends, intervals } = series;
  const results = series.copies.map((_, replica) => scrapeResultsOf(series, scrapes, replica));
  const latest = results.map(() => -1);
  const decidingReplicaAt = (timeMs: number): number =>
    results.findIndex((own, replica) => {
      while (own[latest[replica] + 1]?.startMs <= timeMs) latest[replica]++;
      return own[latest[replica]]?.endMs > timeMs;
    });

  const timeline = new Timeline(series);
  const eventsMs = eventTimes(series, results);
  eventsMs.forEach((timeMs, i) => {
    timeline.hasMarker ||= markerAt(series, timeMs) !== undefined;
    const replica = decidingReplicaAt(timeMs);
    if (replica < 0) {
      timeline.nobodyScrapes(timeMs);
      return;
    }
    const result = results[replica][latest[replica]];
    const scrapesMs = scrapesWithin(result, timeMs, eventsMs[i + 1] ?? Infinity);
    // Replicas that see a change a scrape apart agree, and then the leader's time counts. It has to
    // count here too, or one series would end before the one that replaces it begins.
    const leaderNextResult = results[0][latest[0] + 1];
    const leaderSeesItNext =
      replica > 0 &&
      leaderNextResult?.isPresent === result.isPresent &&
      leaderNextResult.startMs < scrapesMs[0] + intervals.at(timeMs);
    if (!(leaderSeesItNext && timeline.isByScrape))
      timeline.follow(replica, result.isPresent, scrapesMs);
  });
  // A peer takes over at its next scrape. If the range ends first, its last scrape has to do.
  const last = decidingReplicaAt(ends.endMs);
  const result = results[last]?.[latest[last]];
  if (result) timeline.follow(last, result.isPresent, result.scrapesMs.subarray(-1));
  return timeline;
}

/** The times at which the deciding replica or its result can change, and those of stale markers. */
function eventTimes(
  { samples, markers, ends }: DecodedSeries,
  results: readonly ScrapeResult[][],
): number[] {
  const all = new Set([
    ...results.flat().flatMap(({ startMs, endMs }) => [startMs, endMs]),
    ...markers.flat().map((at) => samples.times[at]),
  ]);
  return [...all].filter((timeMs) => timeMs <= ends.endMs).sort((a, b) => a - b);
}

/** Builds the absences from what the deciding replicas found, in order of time. */
class Timeline implements Presence {
  readonly absences: Absence[] = [];
  readonly beginnings: number[] = [];
  /** Some replica has marked the series stale since a deciding scrape last found it. */
  hasMarker = false;
  readonly #series: DecodedSeries;
  #absence: Absence | undefined;
  #followedMs = -Infinity;

  constructor(series: DecodedSeries) {
    this.#series = series;
  }

  /** Whether a successful scrape decided the present state, and not the lack of any. */
  get isByScrape(): boolean {
    return this.#absence ? this.#absence.decidedBy !== undefined : this.#followedMs > -Infinity;
  }

  /** Takes in successive scrapes of the deciding replica, which all found the same. */
  follow(replica: number, isPresent: boolean, scrapesMs: Float64Array): void {
    const [timeMs] = scrapesMs;
    if (scrapesMs.length === 0 || timeMs <= this.#followedMs) return;
    this.#followedMs = scrapesMs[scrapesMs.length - 1];
    if (!isPresent) {
      // Each absence names the replica that overrules in it, so another replica starts another.
      if (this.#absence?.decidedBy !== replica) this.#beginAbsence(timeMs, replica);
      return;
    }
    this.hasMarker = false;
    if (!this.#absence) return;
    this.#absence.endMs = timeMs;
    this.#absence = undefined;
    const first = this.#series.samples.indexAt(this.#series.copies[replica], timeMs);
    if (first !== undefined) this.beginnings.push(first);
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
