// Sets of time. Here a range includes its start and not its end.
import { searchFirst } from './search.ts';
import type { TimeRange } from './time.ts';

/** In order, and no two touch. */
export type Ranges = readonly TimeRange[];

export function lengthOf({ startMs, endMs }: TimeRange): number {
  return endMs - startMs;
}

/** Adds a range that starts no earlier than those in the list. */
export function append(list: TimeRange[], startMs: number, endMs: number): void {
  const last = list[list.length - 1] as TimeRange | undefined;
  if (!last || startMs > last.endMs) list.push({ startMs, endMs });
  else if (endMs > last.endMs) list[list.length - 1] = { startMs: last.startMs, endMs };
}

export function union(a: Ranges, b: Ranges): Ranges {
  if (a.length === 0 || b.length === 0) return a.length === 0 ? b : a;
  const all: TimeRange[] = [];
  for (let i = 0, j = 0; i < a.length || j < b.length; ) {
    const next = j === b.length || (i < a.length && a[i].startMs < b[j].startMs) ? a[i++] : b[j++];
    append(all, next.startMs, next.endMs);
  }
  return all;
}

export function unionOf(lists: readonly Ranges[]): Ranges {
  const all: TimeRange[] = [];
  for (const { startMs, endMs } of lists.flat().sort((a, b) => a.startMs - b.startMs))
    append(all, startMs, endMs);
  return all;
}

export function subtract(a: Ranges, b: Ranges): Ranges {
  if (a.length === 0 || b.length === 0) return a;
  const rest: TimeRange[] = [];
  let next = searchFirst(b.length, (at) => b[at].endMs > a[0].startMs);
  for (let { startMs, endMs } of a) {
    while (next < b.length && b[next].endMs <= startMs) next++;
    for (let j = next; j < b.length && b[j].startMs < endMs; j++) {
      if (b[j].startMs > startMs) rest.push({ startMs, endMs: b[j].startMs });
      startMs = b[j].endMs;
    }
    if (startMs < endMs) rest.push({ startMs, endMs });
  }
  return rest;
}

export function overlap(a: Ranges, b: Ranges): Ranges {
  return b.length === 0 ? b : subtract(a, subtract(a, b));
}

/** The first range that ends after the time. */
export function rangeFrom(ranges: Ranges, timeMs: number): TimeRange | undefined {
  return ranges[searchFirst(ranges.length, (at) => ranges[at].endMs > timeMs)];
}

export function overlaps(ranges: Ranges, { startMs, endMs }: TimeRange): boolean {
  return (rangeFrom(ranges, startMs)?.startMs ?? Infinity) < endMs;
}
