import { firstFrom, type SampleIndexes } from '../model/samples.ts';
import { searchFirst } from '../model/search.ts';
import type { RangeEnds } from './range-ends.ts';

/** A gap of more than this many intervals is a hole. */
export const HOLE = 1.5;
/** A series with no hole among this many gaps has shown its interval. */
export const EVEN_GAPS = 4;
/** A replica whose interval is this many times shorter than the leader's gives the values. */
const DENSER = 1.5;
/** Amid holes it takes this many gaps in a row that are alike; fewer may be every other scrape missed. */
const STEADY_GAPS = 6;
/** At either end of a series this many will do, if a peer shows the same. */
const EDGE_GAPS = 3;
/** Two gaps are alike if the longer is within this factor of the shorter. */
const LIKE = 1.25;
/** Prometheus's default, for where no replica has two samples. */
const ASSUMED_INTERVAL_MS = 60_000;

/** A stretch of samples whose gaps are alike. */
interface SteadySpan {
  readonly startMs: number;
  readonly endMs: number;
  readonly gaps: number;
  readonly intervalMs: number;
}

function areLike(aMs: number, bMs: number): boolean {
  return aMs <= bMs * LIKE && bMs <= aMs * LIKE;
}

function findSpans(times: Float64Array, indexes: SampleIndexes): SteadySpan[] {
  const spanOf = (from: number, to: number): SteadySpan => {
    const [startMs, endMs] = [times[indexes[from]], times[indexes[to]]];
    return { startMs, endMs, gaps: to - from, intervalMs: (endMs - startMs) / (to - from) };
  };
  const spans: SteadySpan[] = [];
  const last = indexes.length - 1;
  let from = 0;
  let minGapMs = Infinity;
  let maxGapMs = 0;
  let lastGapMs = -1;
  let nextMs = last > 0 ? times[indexes[0]] : 0;
  for (let i = 0; i < last; i++) {
    const timeMs = nextMs;
    nextMs = times[indexes[i + 1]];
    const gapMs = nextMs - timeMs;
    if (gapMs === lastGapMs) continue;
    lastGapMs = gapMs;
    if (gapMs < minGapMs) minGapMs = gapMs;
    if (gapMs > maxGapMs) maxGapMs = gapMs;
    if (areLike(gapMs * (i - from), timeMs - times[indexes[from]])) continue;
    if (i - from >= EDGE_GAPS) spans.push(spanOf(from, i));
    from = i;
  }
  if (last >= EVEN_GAPS && maxGapMs <= HOLE * minGapMs)
    return [{ ...spanOf(0, last), gaps: Infinity }];
  if (last - from >= EDGE_GAPS) spans.push(spanOf(from, last));
  return spans;
}

function isSteady(span: SteadySpan): boolean {
  return span.gaps >= STEADY_GAPS;
}

/** One copy's steady spans, in order of time. */
class Spans {
  readonly all: readonly SteadySpan[];
  /** The last span that starts at or before the time of the last `seek`, and the one after it. */
  before: SteadySpan | undefined;
  after: SteadySpan | undefined;
  #next = 0;

  constructor(all: readonly SteadySpan[]) {
    this.all = all;
    this.#moveTo(0);
  }

  /** Quick for a time within a span of the last one, as holes are met in order. */
  seek(timeMs: number): this {
    if (this.after && timeMs >= this.after.startMs) this.#moveTo(this.#next + 1);
    else if (this.before && timeMs < this.before.startMs) this.#moveTo(this.#next - 1);
    else return this;
    const { before, after } = this;
    if ((before && timeMs < before.startMs) || (after && timeMs >= after.startMs))
      this.#search(timeMs);
    return this;
  }

  #search(timeMs: number): void {
    this.#moveTo(searchFirst(this.all.length, (position) => this.all[position].startMs > timeMs));
  }

  #moveTo(next: number): void {
    this.#next = next;
    this.before = next > 0 ? this.all[next - 1] : undefined;
    this.after = next < this.all.length ? this.all[next] : undefined;
  }
}

/** For series too short or ragged for a steady span. Holes only lengthen gaps, so it leans to the short. */
function typicalGap(times: Float64Array, replicas: readonly SampleIndexes[]): number {
  const gaps: number[] = [];
  for (const indexes of replicas) {
    for (let i = 1; i < indexes.length; i++) gaps.push(times[indexes[i]] - times[indexes[i - 1]]);
  }
  if (gaps.length === 0) return ASSUMED_INTERVAL_MS;
  const shortMs = gaps.sort((a, b) => a - b)[Math.floor((gaps.length - 1) / 3)];
  const like = gaps.filter((gapMs) => gapMs * HOLE >= shortMs && gapMs <= shortMs * HOLE);
  return like.reduce((sum, gapMs) => sum + gapMs) / like.length;
}

export function shortestGapOf(times: Float64Array, copy: SampleIndexes): number {
  let shortestMs = Infinity;
  for (let i = 1; i < copy.length; i++) {
    const gapMs = times[copy[i]] - times[copy[i - 1]];
    if (gapMs < shortestMs) shortestMs = gapMs;
  }
  return shortestMs;
}

/**
 * The peer that scrapes much more often than the leader, if any. A `rate` that is written for the
 * shorter interval would be empty on the leader's samples.
 */
export function denserPeerOf(
  times: Float64Array,
  copies: readonly SampleIndexes[],
): number | undefined {
  const leader = copies.findIndex(({ length }) => length > 0);
  const peer = copies.reduce((best, { length }, i) => (length > copies[best].length ? i : best), 0);
  if (leader < 0 || copies[peer].length < DENSER * copies[leader].length) return undefined;
  // A leader with a long hole has few samples too, so only its steady spans are compared.
  let [own, peers] = [0, 0];
  const countBefore = (copy: number, ms: number): number => firstFrom(times, copies[copy], ms);
  for (const { startMs, endMs } of findSpans(times, copies[leader]).filter(isSteady)) {
    own += countBefore(leader, endMs) - countBefore(leader, startMs);
    peers += countBefore(peer, endMs) - countBefore(peer, startMs);
  }
  return own > 0 && peers >= DENSER * own ? peer : undefined;
}

/**
 * The scrape interval of one series over time. The leader's steady spans decide it; between them,
 * where a long gap may be a hole or a new interval, the peers do.
 */
export class Intervals {
  /** No gap of up to this is a hole anywhere in the series. */
  readonly #shortGapMs: number;
  readonly #spans: Spans;
  readonly #peerSpans: readonly Spans[];
  readonly #typicalMs: number;
  readonly #holes = new Map<SampleIndexes, number[]>();

  /** The first of `copies` that has samples is the leader. */
  constructor(times: Float64Array, copies: readonly SampleIndexes[]) {
    const [leader = new Int32Array(0), ...peers] = copies.filter((copy) => copy.length > 0);
    const peerSpans = peers.map((indexes) => new Spans(findSpans(times, indexes)));
    const isConfirmed = (span: SteadySpan): boolean =>
      (span.startMs === times[leader[0]] || span.endMs === times[leader[leader.length - 1]]) &&
      peerSpans.some((spans) => {
        const seen = spans.seek((span.startMs + span.endMs) / 2).before;
        return seen && seen.endMs > span.startMs && areLike(seen.intervalMs, span.intervalMs);
      });
    const spans = findSpans(times, leader).filter((span) => isSteady(span) || isConfirmed(span));
    this.#spans = new Spans(spans);
    this.#peerSpans = peerSpans.map(({ all }) => new Spans(all.filter(isSteady)));
    const finestMs = spans.reduce((least, span) => Math.min(least, span.intervalMs), Infinity);
    this.#shortGapMs = spans.length > 0 ? HOLE * finestMs : 0;
    this.#typicalMs = spans.length > 0 ? finestMs : typicalGap(times, copies);
  }

  /** Whether a scrape is missing between two successive samples. */
  isHole(fromMs: number, toMs: number): boolean {
    const gapMs = toMs - fromMs;
    return gapMs > this.#shortGapMs && gapMs > HOLE * this.across(fromMs, toMs);
  }

  /** The position of each sample that follows a hole. */
  holesIn(times: Float64Array, indexes: SampleIndexes): readonly number[] {
    let holes = this.#holes.get(indexes);
    if (holes) return holes;
    holes = [];
    const shortGapMs = this.#shortGapMs;
    let fromMs = indexes.length > 0 ? times[indexes[0]] : 0;
    for (let i = 1; i < indexes.length; i++) {
      const toMs = times[indexes[i]];
      if (toMs - fromMs > shortGapMs && this.isHole(fromMs, toMs)) holes.push(i);
      fromMs = toMs;
    }
    this.#holes.set(indexes, holes);
    return holes;
  }

  /**
   * The end of the time that the scrape at `scrapes[position]` covers: the next scrape, or when that
   * was due if it was missed. A last scrape that is not late covers the rest of the range.
   */
  nextDueMs(
    times: Float64Array,
    scrapes: SampleIndexes,
    position: number,
    ends: RangeEnds,
  ): number {
    const timeMs = times[scrapes[position]];
    const nextMs = position + 1 < scrapes.length ? times[scrapes[position + 1]] : Infinity;
    if (nextMs < Infinity && !this.isHole(timeMs, nextMs)) return nextMs;
    const intervalMs = this.at(timeMs);
    return nextMs > ends.endMs && !ends.isLate(timeMs, intervalMs) ? Infinity : timeMs + intervalMs;
  }

  /** The interval by which to judge a gap between two samples. */
  across(fromMs: number, toMs: number): number {
    const { before, after } = this.#spans.seek(fromMs);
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
    const { before, after } = this.#spans.seek(timeMs);
    if (before && timeMs <= before.endMs) return before.intervalMs;
    const beforeMs = before?.intervalMs ?? Infinity;
    const afterMs = after?.intervalMs ?? Infinity;
    for (const spans of this.#peerSpans) {
      const span = spans.seek(timeMs).before;
      if (span && timeMs <= span.endMs)
        return Math.min(span.intervalMs, Math.max(beforeMs, afterMs));
    }
    return before || after ? Math.min(beforeMs, afterMs) : this.#typicalMs;
  }
}
