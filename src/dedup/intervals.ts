import type { Picks } from '../model/samples.ts';
import type { RangeEnds } from './range-ends.ts';

/** A gap of more than this many intervals is a hole. */
export const HOLE = 1.5;
/** A series with no hole among this many gaps has shown its interval. */
export const EVEN_GAPS = 4;
/** Amid holes it takes this many like gaps in a row; fewer may be every other scrape missed. */
const RUN_GAPS = 6;
/** At either end of a series this many will do, if a peer shows the same. */
const EDGE_GAPS = 3;
const LIKE = 1.25;
/** Prometheus's default, for where no replica has two samples. */
const ASSUMED_INTERVAL_MS = 60_000;

/** A stretch of like gaps. */
interface Run {
  readonly startMs: number;
  readonly endMs: number;
  readonly gaps: number;
  readonly intervalMs: number;
}

function areLike(aMs: number, bMs: number): boolean {
  return aMs <= bMs * LIKE && bMs <= aMs * LIKE;
}

function findRuns(times: Float64Array, picks: Picks): Run[] {
  const runOf = (from: number, to: number): Run => {
    const [startMs, endMs] = [times[picks[from]], times[picks[to]]];
    return { startMs, endMs, gaps: to - from, intervalMs: (endMs - startMs) / (to - from) };
  };
  const runs: Run[] = [];
  const last = picks.length - 1;
  let from = 0;
  let minGapMs = Infinity;
  let maxGapMs = 0;
  for (let i = 0; i < last; i++) {
    const timeMs = times[picks[i]];
    const gapMs = times[picks[i + 1]] - timeMs;
    if (gapMs < minGapMs) minGapMs = gapMs;
    if (gapMs > maxGapMs) maxGapMs = gapMs;
    if (areLike(gapMs * (i - from), timeMs - times[picks[from]])) continue;
    if (i - from >= EDGE_GAPS) runs.push(runOf(from, i));
    from = i;
  }
  if (last >= EVEN_GAPS && maxGapMs <= HOLE * minGapMs)
    return [{ ...runOf(0, last), gaps: Infinity }];
  if (last - from >= EDGE_GAPS) runs.push(runOf(from, last));
  return runs;
}

function isSteady(run: Run): boolean {
  return run.gaps >= RUN_GAPS;
}

/** The index of the last run that starts at or before the time, or -1. */
function runBefore(runs: readonly Run[], timeMs: number): number {
  let low = 0;
  for (let high = runs.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (runs[middle].startMs <= timeMs) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** For series too short or ragged for a run. Holes only lengthen gaps, so it leans to the short. */
function typicalGap(times: Float64Array, replicas: readonly Picks[]): number {
  const gaps: number[] = [];
  for (const picks of replicas) {
    for (let i = 1; i < picks.length; i++) gaps.push(times[picks[i]] - times[picks[i - 1]]);
  }
  if (gaps.length === 0) return ASSUMED_INTERVAL_MS;
  const shortMs = gaps.sort((a, b) => a - b)[Math.floor((gaps.length - 1) / 3)];
  const like = gaps.filter((gapMs) => gapMs * HOLE >= shortMs && gapMs <= shortMs * HOLE);
  return like.reduce((sum, gapMs) => sum + gapMs) / like.length;
}

/**
 * The scrape interval of one series over time. The leader's steady runs decide it; between them,
 * where a long gap may be a hole or a new interval, the peers do.
 */
export class Intervals {
  /** No gap of up to this is a hole anywhere in the series. */
  readonly #shortGapMs: number;
  readonly #runs: readonly Run[];
  readonly #peerRuns: readonly (readonly Run[])[];
  readonly #typicalMs: number;
  readonly #holes = new Map<Picks, number[]>();

  /** The first of `copies` that has samples is the leader. */
  constructor(times: Float64Array, copies: readonly Picks[]) {
    const [leader = new Int32Array(0), ...peers] = copies.filter((copy) => copy.length > 0);
    const peerRuns = peers.map((picks) => findRuns(times, picks));
    const isConfirmed = (run: Run): boolean =>
      (run.startMs === times[leader[0]] || run.endMs === times[leader[leader.length - 1]]) &&
      peerRuns.some((runs) => {
        const seen = runs[runBefore(runs, (run.startMs + run.endMs) / 2)] as Run | undefined;
        return seen && seen.endMs > run.startMs && areLike(seen.intervalMs, run.intervalMs);
      });
    this.#runs = findRuns(times, leader).filter((run) => isSteady(run) || isConfirmed(run));
    this.#peerRuns = peerRuns.map((runs) => runs.filter(isSteady));
    const finestMs = this.#runs.reduce((least, run) => Math.min(least, run.intervalMs), Infinity);
    this.#shortGapMs = this.#runs.length > 0 ? HOLE * finestMs : 0;
    this.#typicalMs = this.#runs.length > 0 ? finestMs : typicalGap(times, copies);
  }

  /** Whether a scrape is missing between two successive samples. */
  isHole(fromMs: number, toMs: number): boolean {
    const gapMs = toMs - fromMs;
    return gapMs > this.#shortGapMs && gapMs > HOLE * this.across(fromMs, toMs);
  }

  /** The position of each sample that follows a hole. */
  holesIn(times: Float64Array, picks: Picks): readonly number[] {
    let holes = this.#holes.get(picks);
    if (holes) return holes;
    holes = [];
    for (let i = 1; i < picks.length; i++)
      if (this.isHole(times[picks[i - 1]], times[picks[i]])) holes.push(i);
    this.#holes.set(picks, holes);
    return holes;
  }

  /**
   * Until when the scrape at `scrapes[position]` speaks: until the next one, or until the next one
   * was due if that was missed. A last scrape that is not late speaks for the rest of the range.
   */
  nextDueMs(times: Float64Array, scrapes: Picks, position: number, ends: RangeEnds): number {
    const timeMs = times[scrapes[position]];
    const nextMs = position + 1 < scrapes.length ? times[scrapes[position + 1]] : Infinity;
    if (nextMs < Infinity && !this.isHole(timeMs, nextMs)) return nextMs;
    const intervalMs = this.at(timeMs);
    return nextMs > ends.endMs && !ends.isLate(timeMs, intervalMs) ? Infinity : timeMs + intervalMs;
  }

  /** The interval by which to judge a gap between two samples. */
  across(fromMs: number, toMs: number): number {
    const index = runBefore(this.#runs, fromMs);
    const before = this.#runs[index] as Run | undefined;
    const after = this.#runs[index + 1] as Run | undefined;
    if (before && toMs <= before.endMs) return before.intervalMs;
    // Where the interval changes, the gap in between may have any length up to the longer one.
    if (before?.endMs === fromMs && toMs - fromMs <= HOLE * before.intervalMs)
      return before.intervalMs;
    if (after?.startMs === toMs && toMs - fromMs <= HOLE * after.intervalMs)
      return after.intervalMs;
    const leastMs = Math.min(before?.intervalMs ?? Infinity, after?.intervalMs ?? Infinity);
    return Math.max(this.at((fromMs + toMs) / 2), before || after ? leastMs : 0);
  }

  /** The interval at which peers' samples are expected around a time. */
  at(timeMs: number): number {
    const index = runBefore(this.#runs, timeMs);
    const before = this.#runs[index] as Run | undefined;
    if (before && timeMs <= before.endMs) return before.intervalMs;
    const beforeMs = before?.intervalMs ?? Infinity;
    const afterMs = this.#runs[index + 1]?.intervalMs ?? Infinity;
    for (const runs of this.#peerRuns) {
      const run = runs[runBefore(runs, timeMs)] as Run | undefined;
      if (run && timeMs <= run.endMs) return Math.min(run.intervalMs, Math.max(beforeMs, afterMs));
    }
    return this.#runs.length > 0 ? Math.min(beforeMs, afterMs) : this.#typicalMs;
  }
}
