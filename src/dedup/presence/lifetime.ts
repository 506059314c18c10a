// When each replica has a series. The rule on replacements compares series by this alone.
import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks, type Scan, sampleCountOf } from '../../chunk/scan.ts';
import { append, type Ranges } from '../../model/ranges.ts';
import { firstFrom, type Samples } from '../../model/samples.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Copy } from '../copy.ts';
import type { DecodedSeries } from '../decoded.ts';
import { HOLE } from '../intervals.ts';
import type { RangeEnds } from '../range-ends.ts';

/** For this long after a value, PromQL shows a series that has not been marked stale. */
export const LOOKBACK_MS = 300_000;

/**
 * Successive values of one copy. The copy is live from the first of them until a stale marker, or
 * until the next value was due. Like every range here, a run does not include its end.
 */
export interface Run extends TimeRange {
  readonly lastValueMs: number;
  /** No sample ends it, so `endMs` is an estimate that differs a little from series to series. */
  readonly endsWhenDue: boolean;
  /** When PromQL on that replica stops showing the series. It is `endMs` where a marker ends the run. */
  readonly shownUntilMs: number;
}

export interface Lifetime {
  /** The runs of each replica, in leader order. */
  readonly runs: readonly (readonly Run[])[];
  readonly intervalMs: number;
}

/** The lifetime of most series, which every replica has from the start of the range to its end. */
export const THROUGHOUT: Lifetime = { runs: [], intervalMs: 0 };

/** When PromQL on one replica alone shows the series. */
export function shownIn(runs: readonly Run[]): Ranges {
  const shown: TimeRange[] = [];
  for (const { startMs, shownUntilMs } of runs) append(shown, startMs, shownUntilMs);
  return shown;
}

export function spansRange(runs: readonly Run[], { startMs, endMs }: TimeRange): boolean {
  return runs.length === 1 && runs[0].startMs === startMs && runs[0].endMs > endMs;
}

export function lifetimeOf({
  samples,
  valuesByCopy,
  markers,
  intervals,
  shortestGapsMs,
  ends,
}: DecodedSeries): Lifetime {
  const { times } = samples;
  let longestMs = 0;
  const runs = valuesByCopy.map((values, i) => {
    const builder = new RunsBuilder(ends);
    const intervalAt = (timeMs: number): number => {
      const intervalMs = Math.max(intervals.at(timeMs), shortestGapsMs[i]);
      if (intervalMs > longestMs) longestMs = intervalMs;
      return intervalMs;
    };
    const holes = intervals.holesIn(times, values);
    let from = 0;
    let hole = 0;
    const addValuesBefore = (end: number): void => {
      while (from < end) {
        const to = hole < holes.length && holes[hole] <= end ? holes[hole++] : end;
        const lastMs = times[values[to - 1]];
        builder.addValues(times[values[from]], lastMs, intervalAt(lastMs));
        from = to;
      }
    };
    for (const at of markers[i]) {
      addValuesBefore(firstFrom(times, values, times[at]));
      builder.addMarker(times[at], intervalAt(times[at]));
    }
    addValuesBefore(values.length);
    return builder.finish();
  });
  return runs.every((own) => spansRange(own, ends)) ? THROUGHOUT : { runs, intervalMs: longestMs };
}

/** The one run of a copy that has neither a hole nor a stale marker. */
export function runsOfEven({ firstMs, lastMs }: Scan, intervalMs: number, ends: RangeEnds): Run[] {
  const builder = new RunsBuilder(ends);
  builder.addValues(firstMs, lastMs, intervalMs);
  return builder.finish();
}

/**
 * The runs of a copy that has not been decoded. Only the chunks whose number of samples does
 * not fit their time bounds are looked into. Throws a `FormatError`.
 */
export function runsInChunks(
  { chunks }: Copy,
  intervalMs: number,
  ends: RangeEnds,
  scratch: Samples,
): Run[] {
  const builder = new RunsBuilder(ends);
  for (const chunk of listChunks(chunks)) {
    const gaps = (chunk.maxMs - chunk.minMs) / intervalMs;
    if (Math.round(gaps) === sampleCountOf(chunk) - 1) {
      builder.addValues(chunk.minMs, chunk.maxMs, intervalMs);
      continue;
    }
    decodeChunk(chunk, scratch);
    const { times, length } = scratch;
    const holeMs = HOLE * intervalMs;
    for (let from = 0, to = 1; from < length; from = to++) {
      if (scratch.isStale(from)) {
        builder.addMarker(times[from], intervalMs);
        continue;
      }
      while (to < length && times[to] - times[to - 1] <= holeMs && !scratch.isStale(to)) to++;
      builder.addValues(times[from], times[to - 1], intervalMs);
    }
    scratch.clear();
  }
  return builder.finish();
}

/** Takes one copy's samples in order of time. */
class RunsBuilder {
  readonly #ends: RangeEnds;
  readonly #runs: Run[] = [];
  #isOpen = false;
  #startMs = 0;
  #lastMs = 0;
  #intervalMs = 0;

  constructor(ends: RangeEnds) {
    this.#ends = ends;
  }

  /** Adds values that have no hole among them. */
  addValues(firstMs: number, lastMs: number, intervalMs: number): void {
    if (this.#isOpen && firstMs - this.#lastMs > HOLE * this.#intervalMs) this.#close(firstMs);
    if (!this.#isOpen) {
      // The scrape before the first one in the range is not in the reply, and most likely found the same.
      const wasThere = this.#runs.length === 0 && this.#ends.coversStart(firstMs, intervalMs);
      this.#startMs = wasThere ? this.#ends.startMs : firstMs;
    }
    this.#isOpen = true;
    this.#lastMs = lastMs;
    this.#intervalMs = intervalMs;
  }

  addMarker(timeMs: number, intervalMs: number): void {
    // A marker ends a value, so one that comes first shows that there was a value before the range.
    if (!this.#isOpen && this.#runs.length === 0)
      this.addValues(this.#ends.startMs, this.#ends.startMs, intervalMs);
    if (this.#isOpen) this.#close(timeMs);
  }

  finish(): Run[] {
    const afterEndMs = this.#ends.endMs + 1;
    if (this.#isOpen) this.#close(afterEndMs, !this.#ends.isLate(this.#lastMs, this.#intervalMs));
    return this.#runs;
  }

  #close(nextMs: number, isOnTime = nextMs - this.#lastMs <= HOLE * this.#intervalMs): void {
    const lastValueMs = this.#lastMs;
    const endMs = isOnTime ? nextMs : lastValueMs + Math.round(this.#intervalMs);
    const shownUntilMs = Math.max(endMs, Math.min(nextMs, lastValueMs + LOOKBACK_MS + 1));
    this.#runs.push({
      startMs: this.#startMs,
      endMs,
      lastValueMs,
      endsWhenDue: !isOnTime,
      shownUntilMs,
    });
    this.#isOpen = false;
  }
}
