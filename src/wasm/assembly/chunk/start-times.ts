// The newer encodings may follow each sample with a start time. Their third byte says where:
//
// +---------------------------------------+-----------------------------------------------+
// | 1 bit: the first sample has a varint  | 7 bits: unless 0, the index from which every  |
// |                                       | sample has a varbit                           |
// +---------------------------------------+-----------------------------------------------+
//
// The varint is the first sample's time less its start time. Until the varbits begin, samples share
// that start time, or have none, which is 0. A sample's lag is the previous sample's time less its
// own start time, and each varbit is how much the lag differs from the last, counting from 0.

import { BYTES, SUMMARY_HAS_START_TIMES } from '../../abi';
import { report } from '../memory';
import { sealChunk } from './bits';
import { readVarbit, readVarint, writeVarbit, writeVarint } from './integers';

const HEADER_AT = 2;
const FIRST_IS_SET: u32 = 0x80;
/** Also the last index at which the varbits can begin. */
const INDEX_MASK: u32 = 0x7f;

// One chunk is read or written at a time.
let header: u32 = 0;
let startMs: i64 = 0;
let lagMs: i64 = 0;
let previousMs: i64 = 0;

/** Begins a chunk: with its third byte to read it, or with 0 to write it. */
export function openStartTimes(byte: u32): void {
  header = byte;
  startMs = 0;
  lagMs = 0;
  report(SUMMARY_HAS_START_TIMES, 0);
}

/** Reads what follows the sample at `index`, and returns its start time. */
export function readStartTime(index: u32, timeMs: i64): i64 {
  const from = header & INDEX_MASK;
  if (index === 0) {
    if (header & FIRST_IS_SET) startMs = timeMs - readVarint();
  } else if (from !== 0 && index >= from) {
    lagMs += readVarbit();
    startMs = previousMs - lagMs;
  }
  previousMs = timeMs;
  if (startMs !== 0) report(SUMMARY_HAS_START_TIMES, 1);
  return startMs;
}

export function writeStartTime(index: u32, timeMs: i64, nextStartMs: i64): void {
  if (index === 0) {
    if (nextStartMs !== 0) {
      header = FIRST_IS_SET;
      writeVarint(timeMs - nextStartMs);
    }
  } else if (header & INDEX_MASK || nextStartMs !== startMs || index === INDEX_MASK) {
    if ((header & INDEX_MASK) === 0) header |= index;
    const lag = previousMs - nextStartMs;
    writeVarbit(lag - lagMs);
    lagMs = lag;
  }
  startMs = nextStartMs;
  previousMs = timeMs;
}

export function sealWithStartTimes(count: u32): u32 {
  const size = sealChunk(count);
  // The varbits may have begun at a sample that was written but is not kept.
  store<u8>(BYTES + HEADER_AT, (header & INDEX_MASK) < count ? header : header & FIRST_IS_SET);
  return size;
}
