// Finds the metrics that some replicas of a set have and others lack, which `up` does not show.

import { lengthOf } from '../../model/ranges.ts';
import type { TimeRange } from '../../model/time.ts';
import type { MetricExample, Metrics } from './answer.ts';
import type { Hold } from './tally.ts';
import { BEGINS_APART } from './target.ts';

/** With the three that `windowsOf` may add, a name's windows still fit the bits of a small integer. */
const MAX_WINDOWS = 16;
const MAX_CHECKS_PER_REPLICA = 100;
const MAX_EXAMPLES = 100;
const BYTES_PER_NAME = 200;

/** One replica's metrics, among the series that the request selects. */
export interface MetricSource {
  /**
   * Every name that has samples in the range, and perhaps more: Prometheus lists all the names of
   * each block that touches the range, and two replicas need not have the same blocks.
   */
  listNames(range: TimeRange): Promise<readonly string[]>;
  /** The names of the histograms that it scrapes now, as far as it tells. */
  listHistograms(): Promise<readonly string[]>;
  hasSamples(name: string, range: TimeRange): Promise<boolean>;
}

/** How one replica's metrics differ from its peers'. */
export interface MetricDifference {
  readonly onlyMetrics: Metrics;
  readonly missingMetrics: Metrics;
}

export interface MetricComparison {
  /** In the order of the sources. */
  readonly replicas: readonly MetricDifference[];
  /** False if names were left out because there were too many to check. */
  readonly isComplete: boolean;
}

export interface ComparisonOptions {
  readonly hold: Hold;
  /** Whether a name may be reported from a list alone, once its replica has had all its checks. */
  readonly trustsLists: boolean;
}

/**
 * Splits a range into the windows in which names are compared. A rebuilt replica lists a histogram
 * as soon as it has scraped it again, so only an earlier window shows that it lacks the history.
 * The windows divide the time that has scrapes, and the time before and after it gets one each.
 * The oldest scrapes get a short window of their own, as they are the last to show a rebuild.
 */
export function windowsOf(range: TimeRange, scraped: TimeRange, intervalMs: number): TimeRange[] {
  // In a shorter window, a replica could lack a name only because it scrapes at another phase.
  const leastMs = Math.max(1000, Math.ceil(BEGINS_APART * intervalMs));
  const fromMs = Math.max(range.startMs, scraped.startMs);
  const spanMs = lengthOf({ startMs: fromMs, endMs: Math.min(range.endMs, scraped.endMs) });
  const count = Math.max(1, Math.min(MAX_WINDOWS, Math.floor(spanMs / leastMs)));
  const inner = Array.from({ length: count - 1 }, (_, i) => fromMs + ((i + 1) * spanMs) / count);
  if (spanMs / count > 2 * leastMs) inner.unshift(fromMs + leastMs);
  const cuts = [scraped.startMs - leastMs, ...inner, scraped.endMs + leastMs]
    .map(Math.round)
    .filter((ms) => ms > range.startMs && ms < range.endMs);
  return [range.startMs, ...cuts].map((startMs, i) => ({
    startMs,
    endMs: i < cuts.length ? cuts[i] - 1 : range.endMs,
  }));
}

/**
 * A replica that does not list a name in a window has no samples of it there. One that does list it
 * may have none either, so where the lists differ, the replicas that list it are asked for a series.
 */
export async function compareMetricNames(
  sources: readonly MetricSource[],
  windows: readonly TimeRange[],
  { hold, trustsLists }: ComparisonOptions,
): Promise<MetricComparison> {
  const listed = await listAll(sources, windows, hold);
  const histograms = new Set<string>();
  for (const source of sources)
    for (const name of await source.listHistograms()) if (listed.has(name)) histograms.add(name);
  const only = sources.map(() => new MetricTally());
  const missing = sources.map(() => new MetricTally());
  const checksLeft = sources.map(() => MAX_CHECKS_PER_REPLICA);
  let isComplete = true;

  /** Tallies which replicas have samples, and says whether none has. */
  const isEmptyOnAll = async (name: string, { range, lists }: Listing): Promise<boolean> => {
    if (!trustsLists && lists.some((isListed, i) => isListed && checksLeft[i] <= 0)) {
      isComplete = false;
      return false;
    }
    const has = await Promise.all(
      sources.map(
        (source, i) => lists[i] && (checksLeft[i]-- <= 0 || source.hasSamples(name, range)),
      ),
    );
    const holders = has.filter(Boolean).length;
    if (holders === 0) return true;
    has.forEach((isHolder, i) => {
      if (!isHolder) missing[i].add(name, range);
      else if (holders === 1) only[i].add(name, range);
    });
    return false;
  };

  for (const name of [...listed.keys()].sort()) {
    const bits = listed.get(name) ?? [];
    const listings = windows.map((range, at) => ({
      range,
      lists: bits.map((each) => (each & (1 << at)) !== 0),
    }));
    for (const listing of disagreementsOf(listings)) await isEmptyOnAll(name, listing);
    // A rebuild leaves out native histograms. Once its blocks are compacted with newer ones, the
    // lists agree again, so the oldest samples are compared. A classic histogram has other names.
    if (!histograms.has(name)) continue;
    for (const listing of listings.filter(({ lists }) => lists.every(Boolean)))
      if (!(await isEmptyOnAll(name, listing))) break;
  }
  const replicas = sources.map((_, i) => ({
    onlyMetrics: only[i].metrics,
    missingMetrics: missing[i].metrics,
  }));
  return { replicas, isComplete };
}

/** For each name and replica, a bit for each window in which the replica lists the name. */
async function listAll(
  sources: readonly MetricSource[],
  windows: readonly TimeRange[],
  hold: Hold,
): Promise<Map<string, number[]>> {
  const listed = new Map<string, number[]>();
  const list = async (source: MetricSource, replica: number): Promise<void> => {
    for (const [at, window] of windows.entries())
      for (const name of await source.listNames(window)) {
        let bits = listed.get(name);
        if (!bits) {
          hold(BYTES_PER_NAME + name.length);
          bits = sources.map(() => 0);
          listed.set(name, bits);
        }
        bits[replica] |= 1 << at;
      }
  };
  await Promise.all(sources.map(list));
  return listed;
}

interface Listing {
  range: TimeRange;
  /** For each replica, whether it lists the name throughout the range. */
  readonly lists: readonly boolean[];
}

/** Where some replicas list a name and others do not. Like windows are joined, to save checks. */
function disagreementsOf(listings: readonly Listing[]): Listing[] {
  const all: Listing[] = [];
  for (const { range, lists } of listings) {
    const last = all.at(-1);
    if (last?.lists.every((each, i) => each === lists[i]))
      last.range = { startMs: last.range.startMs, endMs: range.endMs };
    else all.push({ range, lists });
  }
  return all.filter(({ lists }) => lists.includes(true) && lists.includes(false));
}

/** Counts distinct names, which must come in order, and keeps the first few. */
class MetricTally {
  readonly metrics = { count: 0, examples: [] as MetricExample[] };
  #lastName: string | undefined;

  add(name: string, { startMs, endMs }: TimeRange): void {
    if (name === this.#lastName) return;
    this.#lastName = name;
    if (this.metrics.count++ < MAX_EXAMPLES)
      this.metrics.examples.push({ name, start: startMs / 1000, end: endMs / 1000 });
  }
}
