// Writes floats as the Sample fields of a SAMPLES answer; src/wire/sampled.ts lists its messages.
//
// +------------+------+-----------+-----------+---------------+--------------+
// | SAMPLE_TAG | size | FLOAT_TAG | value: 64 | TIMESTAMP_TAG | time: varint |
// +------------+------+-----------+-----------+---------------+--------------+

import { FLOAT_TAG, SAMPLE_TAG, TIMESTAMP_TAG } from '../../../model/tags';
import { SUMMARY_COUNT } from '../../abi';
import { reported, timeAt, valueAt } from '../memory';
import { decodeXorChunk, readChunk } from './chunks';
import { begin, cursor, putNumber, readNumber } from './protobuf';

/** The times whose varint has six bytes, which are those from 1971 to 2109. */
const FIRST_USUAL_MS: u64 = u64(1) << 35;
const USUAL_SPAN_MS: u64 = (u64(1) << 42) - FIRST_USUAL_MS;
const USUAL_TIME_BYTES: usize = 6;
const TIME_OFFSET: usize = 12;

/** It may write two bytes more than it returns. */
function putTime(at: usize, timeMs: u64): usize {
  if (timeMs - FIRST_USUAL_MS >= USUAL_SPAN_MS) return putNumber(at, timeMs);
  // Each step opens a gap in every group of bits, until there are seven to a byte.
  let bits = (timeMs & 0xfffffff) | ((timeMs >> 28) << 32);
  bits = (bits & 0x3fff00003fff) | ((bits & 0xfffc000) << 2);
  bits = (bits & 0x7f007f007f) | ((bits & 0x3f803f803f80) << 1);
  store<u64>(at, bits | 0x8080808080);
  return at + USUAL_TIME_BYTES;
}

/** Writes the first `count` samples of TIMES and VALUES, and returns the address after them. */
export function putSamples(to: usize, count: u32): usize {
  let at = to;
  for (let i: u32 = 0; i < count; i++) {
    const end = inline.always(putTime(at + TIME_OFFSET, u64(timeAt(i))));
    store<u32>(at, SAMPLE_TAG | (u32(end - at - 2) << 8) | (FLOAT_TAG << 16));
    store<u64>(at, valueAt(i), 3);
    store<u8>(at, TIMESTAMP_TAG, TIME_OFFSET - 1);
    at = end;
  }
  return at;
}

/** Like `putSamples`, for chunks that `scanChunks` has passed. Returns 0 unless all are XOR. */
export function putSamplesOfChunks(to: usize, start: usize, end: usize): usize {
  let at = to;
  for (begin(start); cursor < end; ) {
    readNumber(end);
    readChunk(end);
    if (!decodeXorChunk()) return 0;
    at = putSamples(at, u32(reported(SUMMARY_COUNT)));
  }
  return at;
}
