// classic          | count: 16 | reset: 2 | unused: 6      | layout | sample | ...
// with start times | reset: 2 | count: 14 | start times: 8 | layout | sample | start time | ...
//
// A sample is a time and then its fields:
//
//                    time     count, zero count   sum     each bucket
//   integer, first   varbit   uvarbit             64      varbit
//   integer, later   change   change              float   change
//   float, first     varbit   64                  64      64
//   float, later     change   float               float   float
//
// `change` is a varbit: how much this step differs from the last. `float` is drawn in
// float-delta.ts. A later sample whose sum is the stale marker has no buckets.

import { FIELD_STATES, MAX_HISTOGRAM_ST_SAMPLES, SUMMARY_RESET_HEADER } from '../../abi';
import { putStartTime, putTime, putValue, report, startTimeAt, valueAt } from '../memory';
import { endSample, isValid, openBits, readBits, seek, startChunk, writeBits } from './bits';
import { NO_WINDOW, readFloatDelta, STALE_NAN, writeFloatDelta } from './float-delta';
import { readUvarbit, readVarbit, writeUvarbit, writeVarbit } from './integers';
import { readLayout, writeLayout } from './layout';
import { openStartTimes, readStartTime, writeStartTime } from './start-times';
import { advance, startTimeline, summarize, timeMs } from './timeline';

const HEADER_BITS = 24;
const SUM: u32 = 2;
const BUCKETS: u32 = 3;
/** Where in a field's state its last step, or its window, lies. The value comes first. */
const STEP = 8;

// One chunk is read or written at a time.
let float = false;
let fields: u32 = 0;
let index: u32 = 0;
/** The start-time byte of the chunk being read, or 0. */
let startTimes: u32 = 0;
let writesStartTimes = false;
let writtenMs: i64 = 0;
let writtenGapMs: i64 = 0;

function stateOf(field: u32): usize {
  return FIELD_STATES + (field << 4);
}

function isDouble(field: u32): bool {
  return float || field === SUM;
}

function isStale(): bool {
  return load<u64>(stateOf(SUM)) === STALE_NAN;
}

function readFirst(): void {
  startTimeline(readVarbit());
  for (let field: u32 = 0; field < fields; field++) {
    const value = isDouble(field) ? readBits(64) : field < SUM ? readUvarbit() : u64(readVarbit());
    store<u64>(stateOf(field), value);
    store<u64>(stateOf(field), 0, STEP);
  }
}

function readLater(): void {
  advance(readVarbit());
  for (let field: u32 = 0; field < fields; field++) {
    const state = stateOf(field);
    if (isDouble(field)) {
      store<u64>(state, load<u64>(state) ^ readFloatDelta(state + STEP));
      if (field === SUM && isStale()) return;
    } else {
      const step = load<i64>(state, STEP) + readVarbit();
      store<i64>(state, step, STEP);
      store<i64>(state, load<i64>(state) + step);
    }
  }
}

/** Returns the start time. */
function readSample(): i64 {
  if (index === 0) readFirst();
  else readLater();
  const startMs = startTimes === 0 ? 0 : readStartTime(index, timeMs);
  index++;
  return startMs;
}

export function rewindHistograms(): u32 {
  seek(HEADER_BITS);
  openStartTimes(startTimes);
  index = 0;
  fields = BUCKETS + readLayout();
  return fields;
}

export function scanHistograms(chunk: usize, size: u32, isFloat: bool, hasStartTimes: bool): i32 {
  openBits(chunk, size);
  const head = u32(readBits(16));
  const flags = u32(readBits(8));
  const count = hasStartTimes ? head & MAX_HISTOGRAM_ST_SAMPLES : head;
  report(SUMMARY_RESET_HEADER, f64(hasStartTimes ? head >> 14 : flags >> 6));
  if (count === 0) return summarize(0, 0, false);
  float = isFloat;
  startTimes = hasStartTimes ? flags : 0;
  rewindHistograms();
  let stale = false;
  while (index < count && isValid()) {
    readSample();
    if (isStale()) stale = true;
  }
  return summarize(count, timeMs, stale);
}

export function readHistograms(count: u32): void {
  for (let row: u32 = 0; row < count; row++) {
    const startMs = readSample();
    if (startTimes !== 0) putStartTime(row, startMs);
    putTime(row, timeMs);
    // A stale marker is encoded in a few bits, so decoding one must not loop over the buckets.
    const kept = isStale() ? BUCKETS : fields;
    for (let field: u32 = 0; field < kept; field++) {
      putValue(row * fields + field, load<u64>(stateOf(field)));
    }
  }
}

export function startHistograms(isFloat: bool, header: u32, hasStartTimes: bool): void {
  startChunk(hasStartTimes ? header << 14 : 0);
  writeBits(hasStartTimes ? 0 : header << 6, 8);
  openStartTimes(0);
  writesStartTimes = hasStartTimes;
  float = isFloat;
  fields = BUCKETS + writeLayout();
  index = 0;
}

function writeFirst(field: u32, value: u64): void {
  if (isDouble(field)) writeBits(value, 64);
  else if (field < SUM) writeUvarbit(value);
  else writeVarbit(i64(value));
  store<u64>(stateOf(field), isDouble(field) ? NO_WINDOW : 0, STEP);
}

function writeLater(field: u32, value: u64, stale: bool): void {
  const state = stateOf(field);
  if (isDouble(field)) {
    store<u32>(state, writeFloatDelta(value ^ load<u64>(state), load<u32>(state, STEP)), STEP);
  } else {
    const step = i64(value) - load<i64>(state);
    // A stale marker's counts are ignored, so write the shortest code, which is "no change".
    writeVarbit(stale ? 0 : step - load<i64>(state, STEP));
    store<i64>(state, step, STEP);
  }
}

/** A stale marker ends its chunk. As the first sample, it needs a layout without buckets. */
export function writeHistogram(time: f64): u32 {
  const gapMs = index === 0 ? 0 : i64(time) - writtenMs;
  writtenMs = i64(time);
  writeVarbit(index === 0 ? writtenMs : gapMs - writtenGapMs);
  writtenGapMs = gapMs;
  const stale = valueAt(SUM) === STALE_NAN;
  const kept = stale ? BUCKETS : fields;
  for (let field: u32 = 0; field < kept; field++) {
    const value = stale && field !== SUM ? 0 : valueAt(field);
    if (index === 0) writeFirst(field, value);
    else writeLater(field, value, stale);
    store<u64>(stateOf(field), value);
  }
  if (writesStartTimes) writeStartTime(index, writtenMs, startTimeAt(0));
  return endSample(index++);
}
