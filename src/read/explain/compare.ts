// What the versions of one series lack, and which of them made up for it.
import { lengthOf, overlap, type Ranges, subtract, unionOf } from '../../model/ranges.ts';
import { searchFirst } from '../../model/search.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Trace } from './trace.ts';

/** Replicas scrape at different phases, so they differ by less than this many intervals anyway. */
const PHASE = 0.95;

export interface Fills {
  /** The merged values at times when the leader has none. */
  readonly samples: number;
  readonly stretches: Ranges;
}

/** Who has a series during a gap of the timeline. */
export interface GapCover {
  /** The replicas with a value in it, by their place in the list. */
  readonly by: readonly number[];
  /** How much of it none of them covers. */
  readonly uncoveredMs: number;
}

function valuesIn({ valuesMs }: Trace, { startMs, endMs }: TimeRange): number {
  const countBefore = (ms: number): number =>
    searchFirst(valuesMs.length, (at) => valuesMs[at] >= ms);
  return countBefore(endMs) - countBefore(startMs);
}

function spansScrape({ intervals }: Trace, stretch: TimeRange): boolean {
  return lengthOf(stretch) >= PHASE * intervals.at(stretch.startMs);
}

function coveredBy(traces: readonly Trace[]): Ranges {
  return unionOf(traces.map(({ covered }) => covered));
}

/**
 * Counts the stretches without a value, from the first scrape of any replica to the last. Failed
 * scrapes are a hole only where a peer reached the target.
 */
export function countHoles(own: Trace, replicas: readonly Trace[]): number {
  const scraped = unionOf(replicas.flatMap(({ covered, failed }) => [covered, failed]));
  if (scraped.length === 0) return 0;
  const life = { startMs: scraped[0].startMs, endMs: scraped[scraped.length - 1].endMs };
  const targetDown = subtract(own.failed, coveredBy(replicas));
  const expected = subtract(overlap([life], [own.range]), targetDown);
  const edges = new Set(own.covered.flatMap(({ startMs, endMs }) => [startMs, endMs]));
  return subtract(expected, own.covered).filter(
    (hole) =>
      own.covered.length + own.failed.length === 0 ||
      (edges.has(hole.startMs) && edges.has(hole.endMs)) ||
      spansScrape(own, hole),
  ).length;
}

/** `leaders` has the first replica of each set that holds the series. */
export function findFills(merged: Trace, leaders: readonly Trace[]): Fills {
  const stretches = subtract(merged.covered, coveredBy(leaders)).filter(
    (stretch) => valuesIn(merged, stretch) > 0,
  );
  const samples = stretches.reduce((sum, stretch) => sum + valuesIn(merged, stretch), 0);
  return { samples, stretches };
}

export function coverOf(gap: TimeRange, replicas: readonly Trace[]): GapCover {
  const by = [...replicas.keys()].filter((i) => valuesIn(replicas[i], gap) > 0);
  const uncovered = subtract([gap], coveredBy(replicas)).filter(
    (stretch) => by.length === 0 || spansScrape(replicas[by[0]], stretch),
  );
  return { by, uncoveredMs: uncovered.reduce((sum, stretch) => sum + lengthOf(stretch), 0) };
}
