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
import { isSound, openBits, readBits, readOnes } from './bit-reader';
import { putTime, putValue } from './columns';
import { readInWindow, readWindow, STALE_NAN } from './float-delta';
import { readUvarint, readVarint } from './integers';
import { skipStartTime } from './start-times';
import { advance, startTimeline, summarize, timeMs } from './timeline';

// The kinds of float, by the ones in their prefix.
const SAME: u32 = 0;
const LAST_WINDOW: u32 = 1;
const NEW_WINDOW: u32 = 2;
const STALE: u32 = 3;

/** Moves the time on, and returns the kind of float that follows. */
function readJoint(): u32 {
  const ones = readOnes(5);
  if (ones >= 2 && ones <= 4) {
    const width: u32 = ones === 2 ? 13 : ones === 3 ? 20 : 64;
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
  let base: u64 = 0;
  let window: u32 = 0;
  let stale = false;
  for (let index: u32 = 0; index < count && isSound(); index++) {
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
    if (startTimes !== 0) skipStartTime(startTimes, index);
    if (value === STALE_NAN) stale = true;
    putTime(index, timeMs);
    putValue(index, value);
  }
  return summarize(count, timeMs, stale);
}
