// Reads a series' Chunk messages; src/wire/chunked.ts lists their fields.

import { CHUNK_TAG, DATA_TAG, MAX_TIME_TAG, MIN_TIME_TAG, TYPE_TAG } from '../../../model/tags';
import * as abi from '../../abi';
import { scanHistograms } from '../chunk/histogram';
import { readXor } from '../chunk/xor';
import { readXor2 } from '../chunk/xor2';
import { cellAt, putCell, reported } from '../memory';
import { begin, cursor, moveTo, readNumber, readSized, refuse, skipField } from './protobuf';

// As `Encoding` in model/series.ts.
const XOR = 1;
const FLOAT_HISTOGRAM = 3;
const XOR2 = 4;
const FLOAT_HISTOGRAM_ST = 6;

/** The chunk last read. */
export let minMs: f64 = 0;
export let maxMs: f64 = 0;
let encoding: i64 = 0;
let data: usize = 0;
let dataEnd: usize = 0;

/** Reads the Chunk message after a tag. Returns whether it had only the expected fields. */
export function readChunk(seriesEnd: usize): bool {
  const end = readSized(seriesEnd);
  let isPlain = true;
  minMs = maxMs = 0;
  encoding = 0;
  data = dataEnd = abi.BYTES;
  while (cursor < end) {
    const tag = inline.always(readNumber(end));
    if (tag === MIN_TIME_TAG) minMs = f64(i64(readNumber(end)));
    else if (tag === MAX_TIME_TAG) maxMs = f64(i64(readNumber(end)));
    else if (tag === TYPE_TAG) encoding = i64(readNumber(end));
    else if (tag === DATA_TAG) {
      dataEnd = readSized(end);
      data = cursor;
      moveTo(dataEnd);
    } else {
      isPlain = false;
      skipField(tag, end);
    }
  }
  if (encoding < XOR || encoding > FLOAT_HISTOGRAM_ST) refuse(abi.FAULT_ENCODING, f64(encoding));
  return isPlain;
}

export function listChunks(size: usize, isFirst: bool): u32 {
  const end = usize(abi.BYTES) + size;
  let row: u32 = 0;
  if (isFirst) begin(abi.BYTES);
  while (cursor < end && row < u32(abi.MAX_ROWS)) {
    const tag = readNumber(end);
    if (tag !== CHUNK_TAG) {
      skipField(tag, end);
      continue;
    }
    readChunk(end);
    putCell(row, abi.CHUNK_ENCODING, f64(encoding));
    putCell(row, abi.CHUNK_MIN_MS, minMs);
    putCell(row, abi.CHUNK_MAX_MS, maxMs);
    putCell(row, abi.CHUNK_DATA_START, f64(data - abi.BYTES));
    putCell(row++, abi.CHUNK_DATA_END, f64(dataEnd - abi.BYTES));
  }
  return row;
}

/** Puts the samples of the last chunk read in TIMES and VALUES, if it is a valid XOR chunk. */
export function decodeXorChunk(): bool {
  return encoding === XOR && readXor(data, u32(dataEnd - data), true) === 0;
}

/** Checks the last chunk read, and returns its fault or 0. */
function scanChunk(): i32 {
  const size = u32(dataEnd - data);
  if (encoding === XOR) return readXor(data, size, false);
  if (encoding === XOR2) return readXor2(data, size);
  const isFloat = encoding === FLOAT_HISTOGRAM || encoding === FLOAT_HISTOGRAM_ST;
  return scanHistograms(data, size, isFloat, encoding > XOR2);
}

/** Whether the last chunk read can be sent unchanged: allowed, valid, and with exact time bounds. */
function mayPass(anyEncoding: bool): bool {
  return (
    (anyEncoding || encoding <= FLOAT_HISTOGRAM) &&
    scanChunk() === 0 &&
    reported(abi.SUMMARY_COUNT) > 0 &&
    reported(abi.SUMMARY_FIRST_MS) === minMs &&
    reported(abi.SUMMARY_LAST_MS) === maxMs
  );
}

/** The number of samples that the header of the last chunk read states. */
function statedCount(): u32 {
  if (dataEnd - data < 2) return 0;
  const head = (u32(load<u8>(data)) << 8) | load<u8>(data + 1);
  return encoding > XOR2 ? head & abi.MAX_HISTOGRAM_ST_SAMPLES : head;
}

/** Validates the chunks in BYTES, and starts or extends the summary in the first row. */
export function scanChunks(size: usize, continues: bool, anyEncoding: bool, fromMs: f64): void {
  const end = usize(abi.BYTES) + size;
  let count = continues ? cellAt(0, abi.SCAN_COUNT) : 0;
  let lastMs = cellAt(0, abi.SCAN_LAST_MS);
  let minGapMs = continues ? cellAt(0, abi.SCAN_MIN_GAP_MS) : Infinity;
  let maxGapMs = continues ? cellAt(0, abi.SCAN_MAX_GAP_MS) : 0;
  let stale = continues && cellAt(0, abi.SCAN_STALE) !== 0;
  let constant = cellAt(0, abi.SCAN_CONSTANT);
  putCell(0, abi.SCAN_COUNT, 0);
  for (begin(abi.BYTES); cursor < end; ) {
    if (readNumber(end) !== CHUNK_TAG || !readChunk(end)) return;
    const isSkipped = maxMs < fromMs && statedCount() > 0;
    if (!isSkipped && !mayPass(anyEncoding)) return;
    if (count === 0) putCell(0, abi.SCAN_FIRST_MS, minMs);
    else {
      minGapMs = min(minGapMs, minMs - lastMs);
      maxGapMs = max(maxGapMs, minMs - lastMs);
    }
    lastMs = maxMs;
    if (isSkipped) {
      count += statedCount();
      constant = NaN;
      continue;
    }
    minGapMs = min(minGapMs, reported(abi.SUMMARY_MIN_GAP_MS));
    maxGapMs = max(maxGapMs, reported(abi.SUMMARY_MAX_GAP_MS));
    if (reported(abi.SUMMARY_STALE) !== 0) stale = true;
    if (count === 0) constant = reported(abi.SUMMARY_CONSTANT);
    else if (constant !== reported(abi.SUMMARY_CONSTANT)) constant = NaN;
    count += reported(abi.SUMMARY_COUNT);
  }
  putCell(0, abi.SCAN_COUNT, count);
  putCell(0, abi.SCAN_LAST_MS, lastMs);
  putCell(0, abi.SCAN_MIN_GAP_MS, minGapMs);
  putCell(0, abi.SCAN_MAX_GAP_MS, maxGapMs);
  putCell(0, abi.SCAN_STALE, stale ? 1 : 0);
  putCell(0, abi.SCAN_CONSTANT, constant);
}
