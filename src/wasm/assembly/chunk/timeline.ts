// Tracks the timestamps of the chunk being read, validates them, and writes the chunk's summary.

import * as abi from '../../abi';
import { report } from '../memory';
import { closeBits, fail } from './bits';

/** The largest integer that a double distinguishes from its neighbours. */
export const MAX_TIME_MS: i64 = (i64(1) << 53) - 1;
/** With gaps limited to this, a time plus a few hundred of them cannot overflow. */
const MAX_GAP_MS: u64 = 2 * MAX_TIME_MS;

export let timeMs: i64 = 0;
let gapMs: i64 = 0;
let minGapMs: u64 = 0;
let maxGapMs: u64 = 0;

export function startTimeline(firstMs: i64): void {
  if (firstMs < -MAX_TIME_MS || firstMs > MAX_TIME_MS) fail(abi.FAULT_TIME_RANGE);
  report(abi.SUMMARY_FIRST_MS, f64(firstMs));
  timeMs = firstMs;
  gapMs = 0;
  minGapMs = u64.MAX_VALUE;
  maxGapMs = 0;
}

export function noteGap(gap: i64): void {
  minGapMs = min(minGapMs, u64(gap));
  maxGapMs = max(maxGapMs, u64(gap));
}

export function isPossibleGap(gap: i64): bool {
  return u64(gap) <= MAX_GAP_MS;
}

export function failTime(gap: i64): void {
  fail(gap < 0 ? abi.FAULT_BACKWARDS : abi.FAULT_TIME_RANGE);
}

/** Moves to the next sample, whose gap differs from the last gap by `change`. */
export function advance(change: i64): void {
  gapMs += change;
  timeMs += gapMs;
  noteGap(gapMs);
  if (!isPossibleGap(gapMs) || timeMs > MAX_TIME_MS) failTime(gapMs);
}

/** Fills in SUMMARY, and returns the chunk's fault or 0. */
export function summarize(count: u32, lastMs: i64, stale: bool, constant: f64 = NaN): i32 {
  report(abi.SUMMARY_CONSTANT, constant);
  report(abi.SUMMARY_COUNT, f64(count));
  report(abi.SUMMARY_LAST_MS, f64(lastMs));
  report(abi.SUMMARY_MIN_GAP_MS, count < 2 ? Infinity : f64(i64(minGapMs)));
  report(abi.SUMMARY_MAX_GAP_MS, count < 2 ? 0 : f64(i64(maxGapMs)));
  report(abi.SUMMARY_STALE, stale ? 1 : 0);
  return closeBits();
}
