// When each replica scraped each series of a dataset. Sixteen series in a row share a target.
import type { TimeRange } from '../../src/model/time.ts';
import type { Dataset } from './workloads.ts';

export const START_MS = Date.UTC(2026, 0, 1);
export const SERIES_PER_TARGET = 16;
const INTERVALS_MS = [15_000, 5000, 60_000];
/** The second replica scrapes this share of an interval after the first. */
const PHASE = 7 / 15;
const RESTART_MS = 120_000;
const SCRAPES_PER_HOLE = 20;
const LONGEST_HOLE = 8;
const TARGETS_PER_FLAKY = 30;

/** From 0 to 1, and the same for the same two numbers. */
export function noise(a: number, b: number) {
  let mixed = Math.imul(a + 1, 0x9e3779b1) ^ Math.imul(b + 1, 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d);
  mixed = Math.imul(mixed ^ (mixed >>> 12), 0x297a2d39);
  return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
}

export function targetOf(id: number) {
  return Math.floor(id / SERIES_PER_TARGET);
}

export function intervalOf({ trouble }: Dataset, target: number) {
  return INTERVALS_MS[trouble === 'holes' ? target % INTERVALS_MS.length : 0];
}

function isMissed(data: Dataset, target: number, replica: number, scrape: number) {
  const sinceMs = scrape * intervalOf(data, target) - ((replica + 1) * data.rangeMs) / 3;
  const isRestarting = sinceMs >= 0 && sinceMs < RESTART_MS;
  if (data.trouble === 'restart') return replica === 0 && isRestarting;
  if (data.trouble === 'ordinary') {
    if (isRestarting || target % TARGETS_PER_FLAKY > 0) return isRestarting;
  } else if (data.trouble !== 'holes') return false;
  const draw = (what: number, count: number) =>
    Math.floor(count * noise(3 * target + what, Math.floor(scrape / SCRAPES_PER_HOLE)));
  const sinceFirst = (scrape % SCRAPES_PER_HOLE) - 2 - draw(0, LONGEST_HOLE);
  return replica === draw(1, 2) && sinceFirst >= 0 && sinceFirst <= draw(2, LONGEST_HOLE);
}

/** Whether a replica misses the scrape after the one at this time. */
export function missesNext(data: Dataset, target: number, replica: number, timeMs: number) {
  const scrape = Math.floor((timeMs - START_MS) / intervalOf(data, target));
  return isMissed(data, target, replica, scrape + 1);
}

/** The times of one replica's scrapes of a target, within a part of the range. */
export function scrapeTimes(data: Dataset, target: number, replica: number, part: TimeRange) {
  const intervalMs = intervalOf(data, target);
  const times: number[] = [];
  for (let dueMs = part.startMs; dueMs < part.endMs; dueMs += intervalMs) {
    if (isMissed(data, target, replica, (dueMs - START_MS) / intervalMs)) continue;
    // As in real scrapes, a few are some milliseconds late.
    const lateMs = noise(target, dueMs - START_MS + replica) < 0.05 ? 3 : 0;
    times.push(dueMs + Math.round(replica * PHASE * intervalMs) + lateMs);
  }
  return times;
}

/** When a replica finds the series on its target. Either one may be the later to see a change. */
export function lifetimeOf(data: Dataset, id: number, replica: number): TimeRange {
  if (data.trouble !== 'churn' || noise(id, -4) >= 0.02)
    return { startMs: START_MS, endMs: Infinity };
  const intervalMs = intervalOf(data, targetOf(id));
  const scrape = Math.floor(((0.1 + 0.8 * noise(id, -5)) * data.rangeMs) / intervalMs);
  const isLater = replica === Math.floor(2 * noise(id, -6));
  const changeMs = START_MS + (scrape + Number(isLater)) * intervalMs;
  return noise(id, -7) < 0.5
    ? { startMs: changeMs, endMs: Infinity }
    : { startMs: START_MS, endMs: changeMs };
}
