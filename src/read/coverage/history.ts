// Turns the copies of one `up` series into stretches of time, decoding as little as it can.
import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks, RUN_SPREAD, type SteadyRun } from '../../chunk/scan.ts';
import { type Copy, CorruptCopyError } from '../../dedup/copy.ts';
import { EVEN_GAPS, Intervals } from '../../dedup/intervals.ts';
import type { RangeEnds } from '../../dedup/range-ends.ts';
import { FormatError } from '../../model/errors.ts';
import { append, type Ranges, subtract, union } from '../../model/ranges.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import type { TimeRange } from '../../model/time.ts';
import {
  areRunsApart,
  intervalOf,
  isRun,
  MISSED,
  type Part,
  partsOf,
  RUN_END_SAMPLES,
} from './runs.ts';

/**
 * What one replica recorded of one target. A scrape covers the time until the next one, or until that
 * was due if it was missed. The last covers the rest of the range, unless another is overdue.
 */
export interface History {
  readonly up: Ranges;
  readonly down: Ranges;
  /** From each stale marker to the next scrape. */
  readonly removed: Ranges;
  /** From the first to the last of each row of scrapes: the server was certainly running. */
  readonly running: Ranges;
  /** The longest scrape interval at the end of a row; 0 without scrapes. */
  readonly intervalMs: number;
  /** Its steady runs, which show how often it scraped when. */
  readonly runs: readonly SteadyRun[];
}

export const NO_HISTORY: History = {
  up: [],
  down: [],
  removed: [],
  running: [],
  intervalMs: 0,
  runs: [],
};

/** A copy's samples, without the middle of each steady run. */
interface Outline {
  readonly indexes: SampleIndexes;
  /** The samples after which such a middle is left out, in order. */
  readonly skips: readonly number[];
}

/** One history for each copy. It leaves `samples` to be cleared. Throws a `CorruptCopyError`. */
export function historiesOf(copies: readonly Copy[], samples: Samples, ends: RangeEnds): History[] {
  const scans = copies.map((copy) => reading(copy, () => partsOf(copy.chunks, samples)));
  if (scans.every(areRunsApart)) return scans.map((runs) => steadyHistory(runs, ends));
  const outlines = copies.map((copy, i) =>
    reading(copy, () =>
      outlineOf(areInOrder(scans[i]) ? scans[i] : listChunks(copy.chunks), samples),
    ),
  );
  const all = outlines.map(({ indexes }) => indexes).sort((a, b) => b.length - a.length);
  return outlines.map((outline, i) => {
    if (areRunsApart(scans[i])) return steadyHistory(scans[i], ends);
    const own = outline.indexes;
    // A copy with few samples does not show its interval, so the fullest one is asked.
    let order = own.length > EVEN_GAPS ? [own, ...all.filter((peer) => peer !== own)] : all;
    if (hasOneInterval(scans[i])) order = [own];
    const peerRuns = scans.flatMap((parts, peer) => (peer === i ? [] : parts.filter(isRun)));
    const intervals = new Intervals(samples.times, order);
    return { ...walk(outline, samples, intervals, peerRuns, ends), runs: scans[i].filter(isRun) };
  });
}

/** For a backend that stores several replicas, and so has several copies. */
export function joinHistories(a: History, b: History): History {
  if (a === NO_HISTORY) return b;
  const up = union(a.up, b.up);
  const down = subtract(union(a.down, b.down), up);
  return {
    up,
    down,
    removed: subtract(union(a.removed, b.removed), union(up, down)),
    running: union(a.running, b.running),
    intervalMs: Math.max(a.intervalMs, b.intervalMs),
    runs: [...a.runs, ...b.runs],
  };
}

function reading<T>(copy: Copy, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof FormatError ? new CorruptCopyError(copy, error) : error;
  }
}

/** Whether a copy begins and ends with steady runs of one interval, so that it needs no peer's. */
function hasOneInterval(parts: readonly Part[]): boolean {
  const runs = parts.filter(isRun);
  if (runs[0] !== parts[0] || runs.at(-1) !== parts.at(-1)) return false;
  return runs.every(
    (run) =>
      Math.max(runs[0].maxGapMs, run.maxGapMs) <
      RUN_SPREAD * Math.min(runs[0].minGapMs, run.minGapMs),
  );
}

function areInOrder(parts: readonly Part[]): boolean {
  let lastMs = -Infinity;
  for (const part of parts) {
    if ((isRun(part) ? part.firstMs : part.minMs) <= lastMs) return false;
    lastMs = isRun(part) ? part.lastMs : part.maxMs;
  }
  return true;
}

function steadyHistory(runs: readonly SteadyRun[], ends: RangeEnds): History {
  const [up, down, running]: TimeRange[][] = [[], [], []];
  let longestMs = 0;
  runs.forEach((run, i) => {
    const intervalMs = intervalOf(run);
    const goesOn = i === runs.length - 1 && !ends.isLate(run.lastMs, intervalMs);
    append(run.value > 0 ? up : down, run.firstMs, goesOn ? Infinity : run.lastMs + intervalMs);
    append(running, run.firstMs, goesOn ? Infinity : run.lastMs);
    longestMs = Math.max(longestMs, intervalMs);
  });
  return { up, down, removed: [], running, intervalMs: longestMs, runs };
}

function outlineOf(parts: readonly Part[], samples: Samples): Outline {
  const from = samples.length;
  const skips: number[] = [];
  for (const part of parts) {
    if (!isRun(part)) {
      decodeChunk(part, samples);
      continue;
    }
    const intervalMs = intervalOf(part);
    for (let i = 0; i < RUN_END_SAMPLES; i++)
      samples.push(part.firstMs + i * intervalMs, part.value);
    skips.push(samples.length - 1);
    for (let i = RUN_END_SAMPLES - 1; i >= 0; i--)
      samples.push(part.lastMs - i * intervalMs, part.value);
  }
  return { indexes: samples.inOrder(from, -Infinity, Infinity), skips };
}

/**
 * Where a rebuilt history overlaps a replica's own scrapes, the two interleave and seem to have a
 * shorter interval. A gap that is no longer than a peer's at that time is no missed scrape.
 */
function isAsDenseAsPeer(fromMs: number, toMs: number, runs: readonly SteadyRun[]): boolean {
  return runs.some(({ firstMs, lastMs, maxGapMs }) => {
    const longestMs = RUN_SPREAD * maxGapMs;
    return toMs - fromMs <= longestMs && toMs >= firstMs && fromMs <= lastMs + longestMs;
  });
}

function walk(
  { indexes, skips }: Outline,
  samples: Samples,
  intervals: Intervals,
  peerRuns: readonly SteadyRun[],
  ends: RangeEnds,
): Omit<History, 'runs'> {
  const { times, values } = samples;
  const [up, down, removed, running]: TimeRange[][] = [[], [], [], []];
  let longestMs = 0;
  const isLate = (lastMs: number, intervalMs: number): boolean =>
    ends.isLate(lastMs, intervalMs) &&
    !isAsDenseAsPeer(lastMs, Math.min(ends.endMs, ends.nowMs), peerRuns);
  let skip = 0;
  let evenStepMs = Number.NaN;
  /** The first scrape of the row, and the first since the value last changed. */
  let rowMs: number | undefined;
  let sinceMs: number | undefined;
  for (let i = 0; i < indexes.length; i++) {
    const at = indexes[i];
    const timeMs = times[at];
    const next = i + 1 < indexes.length ? indexes[i + 1] : -1;
    const nextMs = next < 0 ? Infinity : times[next];
    if (samples.isStale(at)) {
      append(removed, timeMs, nextMs);
      continue;
    }
    rowMs ??= timeMs;
    sinceMs ??= timeMs;
    if (skip < skips.length && at === skips[skip]) {
      skip++;
      continue;
    }
    // Most samples are like the one before in value and spacing, and need no closer look.
    const stepMs = nextMs - timeMs;
    if (stepMs === evenStepMs && values[next] === values[at]) continue;
    const isMissed =
      next < 0 ||
      (intervals.isHole(timeMs, nextMs) &&
        nextMs - timeMs > MISSED * intervals.across(timeMs, nextMs) &&
        !isAsDenseAsPeer(timeMs, nextMs, peerRuns));
    evenStepMs = isMissed ? Number.NaN : stepMs;
    const endsRow = isMissed || samples.isStale(next);
    if (!endsRow && values[next] === values[at]) continue;
    let untilMs = nextMs;
    if (endsRow) {
      const intervalMs = intervals.at(timeMs);
      if (isMissed && (next >= 0 || isLate(timeMs, intervalMs)))
        untilMs = Math.min(nextMs, timeMs + intervalMs);
      append(running, rowMs, untilMs === Infinity ? Infinity : timeMs);
      longestMs = Math.max(longestMs, intervalMs);
      rowMs = undefined;
    }
    append(values[at] > 0 ? up : down, sinceMs, untilMs);
    sinceMs = undefined;
  }
  return { up, down, removed, running, intervalMs: longestMs };
}
