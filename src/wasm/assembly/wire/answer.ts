// Writes answers from a loaded series block: ROWS has a row per series, and BYTES the chunks, then
// the labels.

import {
  FLOAT_TAG,
  QUERY_INDEX_TAG,
  SAMPLE_TAG,
  SERIES_TAG,
  TIMESTAMP_TAG,
} from '../../../model/tags';
import * as abi from '../../abi';
import { copy, placeAt, report, reported, timeAt, valueAt } from '../memory';
import { decodeXorChunk, readChunk } from './chunks';
import { seal } from './frames';
import { begin, cursor, putNumber, readNumber, sizeOfNumber } from './protobuf';

/** The most that a series' tag and size take. */
const MAX_HEAD_BYTES: usize = 5;
/** Four samples fit in a byte of a chunk, and each takes up to 22 as a Sample field. */
const MAX_SAMPLED_CHUNK_BYTES: usize = abi.MAX_CHUNK_BYTES / 128;

/** Writes a frame for each series after the block's `size` bytes, and returns the frames' size. */
export function frameBlock(rows: u32, size: usize, queryIndex: usize): usize {
  const start = usize(abi.BYTES) + size;
  const block = usize(abi.BYTES) - placeAt(0, abi.SERIES_CHUNKS_START);
  const labels = start - placeAt(rows - 1, abi.SERIES_LABELS_END);
  const indexSize: usize = queryIndex === 0 ? 0 : sizeOfNumber(queryIndex) + 1;
  let at = start;
  for (let row: u32 = 0; row < rows; row++) {
    const labelsStart = placeAt(row, abi.SERIES_LABELS_START);
    const labelsSize = placeAt(row, abi.SERIES_LABELS_END) - labelsStart;
    const chunksStart = placeAt(row, abi.SERIES_CHUNKS_START);
    const chunksSize = placeAt(row, abi.SERIES_END) - chunksStart;
    const seriesSize = labelsSize + chunksSize;
    const payloadSize = sizeOfNumber(seriesSize) + 1 + seriesSize + indexSize;
    const payload = putNumber(at, payloadSize) + abi.CHECKSUM_BYTES;
    at = putNumber(putNumber(payload, SERIES_TAG), seriesSize);
    at = copy(at, labels + labelsStart, labelsSize);
    at = copy(at, block + chunksStart, chunksSize);
    if (queryIndex !== 0) at = putNumber(putNumber(at, QUERY_INDEX_TAG), queryIndex);
    seal(payload, payloadSize);
  }
  return at - start;
}

/**
 * Writes the series as those of a SAMPLES answer after the block's `size` bytes, and returns their
 * size. It stops once that is `enoughBytes`, or before a series that is huge or not all XOR chunks.
 * SUMMARY_COUNT says how many it wrote.
 */
export function sampleBlock(rows: u32, size: usize, enoughBytes: usize): usize {
  const start = usize(abi.BYTES) + size;
  const block = usize(abi.BYTES) - placeAt(0, abi.SERIES_CHUNKS_START);
  const labels = start - placeAt(rows - 1, abi.SERIES_LABELS_END);
  let at = start;
  let row: u32 = 0;
  for (; row < rows && at - start < enoughBytes; row++) {
    const chunksStart = block + placeAt(row, abi.SERIES_CHUNKS_START);
    const chunksEnd = block + placeAt(row, abi.SERIES_END);
    if (chunksEnd - chunksStart > MAX_SAMPLED_CHUNK_BYTES) break;
    const labelsStart = placeAt(row, abi.SERIES_LABELS_START);
    const labelsSize = placeAt(row, abi.SERIES_LABELS_END) - labelsStart;
    // The series' size goes first and is known last, so its fields are written ahead and moved back.
    const fields = at + MAX_HEAD_BYTES;
    const samples = copy(fields, labels + labelsStart, labelsSize);
    const end = putSamplesOfChunks(samples, chunksStart, chunksEnd);
    if (end === 0) break;
    at = copy(putNumber(putNumber(at, SERIES_TAG), end - fields), fields, end - fields);
  }
  report(abi.SUMMARY_COUNT, f64(row));
  return at - start;
}

// Writes floats as the Sample fields of a SAMPLES answer; src/wire/sampled.ts lists its messages.
//
// +------------+------+-----------+-----------+---------------+--------------+
// | SAMPLE_TAG | size | FLOAT_TAG | value: 64 | TIMESTAMP_TAG | time: varint |
// +------------+------+-----------+-----------+---------------+--------------+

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
function putSamplesOfChunks(to: usize, start: usize, end: usize): usize {
  let at = to;
  for (begin(start); cursor < end; ) {
    readNumber(end);
    readChunk(end);
    if (!decodeXorChunk()) return 0;
    at = putSamples(at, u32(reported(abi.SUMMARY_COUNT)));
  }
  return at;
}
