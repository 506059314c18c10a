// +-----------+----------------+--------------+-----------+--------------+-------+-------+-----+
// | count: 16 | start times: 8 | time: varint | value: 64 | gap: uvarint | float | joint | ... |
// +-----------+----------------+--------------+-----------+--------------+-------+-------+-----+
//                              | first sample             | second               | later |
//
//   joint                                         float
//   0                      same gap and value     0                     same value
//   10 0 | bits            same gap               10  | bits
//   10 1 | window | bits   same gap               110 | window | bits
//   110   | change: 13 | float                    111                   stale marker
//   1110  | change: 20 | float
//   11110 | change: 64 | float
//   11111                  same gap, stale marker
//
// A change of gap is in two's complement here. An XOR is taken against the last value that was no
// stale marker. A start time may follow each sample.
import { putStartTime, putTime, putValue, startTimeAt, timeAt, valueAt } from '../memory';
import { endSample, isValid, openBits, readBits, readOnes, startChunk, writeBits } from './bits';
import {
  NO_WINDOW,
  readInWindow,
  readWindow,
  STALE_NAN,
  WINDOW_BITS,
  windowFor,
  writeInWindow,
} from './float-delta';
import { readUvarint, readVarint, writeUvarint, writeVarint } from './integers';
import { openStartTimes, readStartTime, writeStartTime } from './start-times';
import { advance, startTimeline, summarize, timeMs } from './timeline';

// The kinds of float, by the ones in their prefix.
const SAME: u32 = 0;
const LAST_WINDOW: u32 = 1;
const NEW_WINDOW: u32 = 2;
const STALE: u32 = 3;

/** The most ones in a joint's prefix. */
const JOINT_ONES: u32 = 5;

function changeWidthOf(ones: u32): u32 {
  return ones === 2 ? 13 : ones === 3 ? 20 : 64;
}

/** Moves the time on, and returns the kind of float that follows. */
function readJoint(): u32 {
  const ones = readOnes(JOINT_ONES);
  if (ones >= 2 && ones <= 4) {
    const width = changeWidthOf(ones);
    advance(i64(readBits(width) << u64(64 - width)) >> i64(64 - width));
    return readOnes(STALE);
  }
  advance(0);
  if (ones === 1) return LAST_WINDOW + u32(readBits(1));
  return ones === 0 ? SAME : STALE;
}

export function readXor2(chunk: usize, size: u32): i32 {
  openBits(chunk, size);
  const count = u32(readBits(16));
  const startTimes = u32(readBits(8));
  openStartTimes(startTimes);
  let base: u64 = 0;
  let window: u32 = 0;
  let stale = false;
  for (let index: u32 = 0; index < count && isValid(); index++) {
    let value: u64;
    if (index === 0) {
      startTimeline(readVarint());
      value = readBits(64);
      if (value !== STALE_NAN) base = value;
    } else {
      if (index === 1) advance(i64(readUvarint()));
      const kind = index === 1 ? readOnes(STALE) : readJoint();
      if (kind === NEW_WINDOW) window = readWindow();
      if (kind === NEW_WINDOW || kind === LAST_WINDOW) base ^= readInWindow(window);
      value = kind === STALE ? STALE_NAN : base;
    }
    if (startTimes !== 0) putStartTime(index, readStartTime(index, timeMs));
    if (value === STALE_NAN) stale = true;
    putTime(index, timeMs);
    putValue(index, value);
  }
  return summarize(count, timeMs, stale);
}

/** Writes a prefix, as `readOnes` reads it. */
function writeOnes(ones: u32, limit: u32): void {
  if (ones < limit) writeBits(~u64(1), ones + 1);
  else writeBits(u64.MAX_VALUE, limit);
}

function fitsIn(change: i64, width: u32): bool {
  return (change << i64(64 - width)) >> i64(64 - width) === change;
}

function writeJoint(change: i64, kind: u32): void {
  if (change !== 0) {
    const ones: u32 = fitsIn(change, 13) ? 2 : fitsIn(change, 20) ? 3 : 4;
    writeOnes(ones, JOINT_ONES);
    writeBits(change, changeWidthOf(ones));
    writeOnes(kind, STALE);
  } else if (kind === SAME) writeOnes(0, JOINT_ONES);
  else if (kind === STALE) writeOnes(JOINT_ONES, JOINT_ONES);
  else writeBits(0b100 | (kind - LAST_WINDOW), 3);
}

export function writeXor2(from: u32, count: u32, maxBytes: u32): u32 {
  let base: u64 = 0;
  let window = NO_WINDOW;
  let gapMs: i64 = 0;
  startChunk();
  writeBits(0, 8);
  openStartTimes(0);
  for (let index: u32 = 0; index < count; index++) {
    const time = timeAt(from + index);
    const value = valueAt(from + index);
    if (index === 0) {
      writeVarint(time);
      writeBits(value, 64);
    } else {
      let kind = value === STALE_NAN ? STALE : SAME;
      if (kind === SAME && value !== base) {
        const lastWindow = window;
        window = windowFor(value ^ base, lastWindow);
        kind = window === lastWindow ? LAST_WINDOW : NEW_WINDOW;
      }
      const gap = time - timeAt(from + index - 1);
      if (index === 1) {
        writeUvarint(gap);
        writeOnes(kind, STALE);
      } else writeJoint(gap - gapMs, kind);
      gapMs = gap;
      if (kind === NEW_WINDOW) writeBits(window, WINDOW_BITS);
      if (kind === NEW_WINDOW || kind === LAST_WINDOW) writeInWindow(value ^ base, window);
    }
    if (value !== STALE_NAN) base = value;
    writeStartTime(index, time, startTimeAt(from + index));
    if (endSample(index) > maxBytes) return max(index, 1);
  }
  return count;
}
