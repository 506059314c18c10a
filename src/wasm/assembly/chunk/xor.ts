// +-----------+--------------+-----------+--------------+-------+--------+-------+-----+
// | count: 16 | time: varint | value: 64 | gap: uvarint | float | change | float | ... |
// +-----------+--------------+-----------+--------------+-------+--------+-------+-----+
//             | first sample             | second               | each later one |
//
// `float` is drawn in float-delta.ts. `change` is how much the gap differs from the last, signed
// as in integers.ts:
//
//   prefix  0  10  110  1110  1111
//   width   0  14  17   20    64

import { FAULT_WINDOW } from '../../abi';
import { putTime, putValue, timeAt, valueAt } from '../memory';
import {
  end,
  endSample,
  fail,
  isValid,
  openBits,
  PEEK_BITS,
  peekAt,
  position,
  readBits,
  seek,
  startChunk,
  wordAt,
  writeBits,
} from './bits';
import {
  leadingOf,
  NO_WINDOW,
  STALE_NAN,
  WINDOW_BITS,
  widthOf,
  writeFloatDelta,
} from './float-delta';
import {
  readUvarint,
  readVarint,
  signedWidth,
  toSigned,
  writeUvarint,
  writeVarint,
} from './integers';
import {
  failTime,
  isPossibleGap,
  MAX_TIME_MS,
  noteGap,
  startTimeline,
  summarize,
} from './timeline';

/** Stops a count of leading zeros within the valid bits of a peek. */
const PEEK_STOP: u64 = u64(1) << (64 - PEEK_BITS);
/** The most samples passed between two checks of the time and of the chunk's end. */
const MAX_STRIDE: u32 = 255;

// Every sample that the gateway sends passes through this loop. It reads the bits itself, with its
// state in locals, because the helpers that the other codecs share keep theirs in memory.
export function readXor(chunk: usize, size: u32, keep: bool): i32 {
  openBits(chunk, size);
  const count = u32(readBits(16));
  if (count === 0) return summarize(0, 0, false);
  let timeMs = readVarint();
  let value = readBits(64);
  let stale = value === STALE_NAN;
  startTimeline(timeMs);
  putTime(0, timeMs);
  putValue(0, value);
  if (count === 1) return summarize(1, timeMs, stale, reinterpret<f64>(value));

  let gapMs = i64(readUvarint());
  noteGap(gapMs);
  if (!isPossibleGap(gapMs)) failTime(gapMs);
  if (!isValid()) return summarize(0, 0, false);

  const limit = end;
  let at = position;
  let bits = peekAt(at);
  let leading: u32 = 0;
  let width: u32 = 64;
  let mask = u64.MAX_VALUE;
  let index: u32 = 1;
  let changes = false;
  // Each iteration starts at a sample's float, with at least its prefix and window in `bits`.
  while (true) {
    if (i64(bits) < 0) {
      if (i64(bits << 1) < 0) {
        const window = u32((bits << 2) >> (64 - WINDOW_BITS));
        leading = leadingOf(window);
        width = widthOf(window);
        at += WINDOW_BITS;
        if (leading + width > 64) break;
        mask = (u64.MAX_VALUE << u64(64 - width)) >> u64(leading);
      }
      at += 2;
      const delta = width > PEEK_BITS ? wordAt(at) : peekAt(at);
      value ^= (delta >> u64(leading)) & mask;
      at += width;
      if (!keep) {
        // Most samples of a moving series keep gap and window; a loop for those fits in registers.
        const most = min(count - 1 - index, MAX_STRIDE);
        let left = most;
        for (; left !== 0 && value !== STALE_NAN; left--) {
          const next = peekAt(at);
          if (next >> 61 !== 0b010) break;
          value ^= ((width + 3 > PEEK_BITS ? wordAt(at + 3) : next << 3) >> u64(leading)) & mask;
          at += 3 + width;
        }
        index += most - left;
        timeMs += gapMs * i64(most - left);
      }
      if (value === STALE_NAN) stale = true;
      changes = true;
    } else {
      at++;
      // Pairs of zero bits repeat both gap and value, so a steady series goes many at a time.
      const repeats = min(u32(clz(peekAt(at) | PEEK_STOP)) >> 1, count - 1 - index);
      if (keep) {
        for (let i: u32 = 0; i < repeats; i++) {
          putTime(index + i, timeMs + gapMs * i64(i + 1));
          putValue(index + i, value);
        }
      }
      at += repeats << 1;
      index += repeats;
      timeMs += gapMs * i64(repeats);
    }
    timeMs += gapMs;
    if (keep) {
      putTime(index, timeMs);
      putValue(index, value);
    }
    if (++index === count || at > limit || timeMs > MAX_TIME_MS) break;

    bits = peekAt(at);
    if (i64(bits) >= 0) {
      bits <<= 1;
      at++;
      continue;
    }
    const ones = u32(clz(~bits));
    if (ones < 4) {
      const changeWidth = 11 + 3 * ones;
      gapMs += toSigned((bits << u64(ones + 1)) >> u64(64 - changeWidth), changeWidth);
      at += ones + 1 + changeWidth;
    } else {
      gapMs += i64(wordAt(at + 4));
      at += 68;
    }
    if (!isPossibleGap(gapMs)) break;
    noteGap(gapMs);
    bits = peekAt(at);
  }
  seek(at);
  if (leading + width > 64) fail(FAULT_WINDOW);
  if (!isPossibleGap(gapMs) || timeMs > MAX_TIME_MS) failTime(gapMs);
  return summarize(count, timeMs, stale, changes ? NaN : reinterpret<f64>(value));
}

function writeGapChange(change: i64): void {
  const width = signedWidth(change);
  if (width <= 14) writeBits((0b10 << 14) | (change & 0x3fff), 16);
  else if (width <= 17) writeBits((0b110 << 17) | (change & 0x1ffff), 20);
  else if (width <= 20) writeBits((0b1110 << 20) | (change & 0xfffff), 24);
  else {
    writeBits(0b1111, 4);
    writeBits(change, 64);
  }
}

export function writeXor(from: u32, count: u32, maxBytes: u32): u32 {
  let timeMs = timeAt(from);
  let value = valueAt(from);
  let gapMs: i64 = 0;
  let window = NO_WINDOW;
  startChunk();
  writeVarint(timeMs);
  writeBits(value, 64);
  endSample(0);
  for (let index: u32 = 1; index < count; index++) {
    const gap = timeAt(from + index) - timeMs;
    if (index === 1) writeUvarint(gap);
    else if (gap === gapMs) writeBits(0, 1);
    else writeGapChange(gap - gapMs);
    gapMs = gap;
    timeMs += gap;
    const next = valueAt(from + index);
    window = writeFloatDelta(next ^ value, window);
    value = next;
    if (endSample(index) > maxBytes) return index;
  }
  return count;
}
