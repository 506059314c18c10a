// The chunks of a series as they travel; wire/chunked.ts has their fields.
import {
  BYTES,
  CHUNK_DATA_END,
  CHUNK_DATA_START,
  CHUNK_ENCODING,
  CHUNK_MAX_MS,
  CHUNK_MIN_MS,
  CHUNK_TAG,
  DATA_TAG,
  ENCODING_FLOAT_HISTOGRAM,
  ENCODING_LAST,
  ENCODING_XOR,
  FAULT_ENCODING,
  MAX_ROWS,
  MAX_TIME_TAG,
  MIN_TIME_TAG,
  SUMMARY_COUNT,
  SUMMARY_FIRST_MS,
  SUMMARY_LAST_MS,
  SUMMARY_MAX_GAP_MS,
  SUMMARY_MIN_GAP_MS,
  SUMMARY_STALE,
  TYPE_TAG,
} from '../abi';
import { putCell } from './columns';
import { scanHistograms } from './histogram';
import { begin, cursor, moveTo, readNumber, readSized, refuse, skipField } from './protobuf';
import { report, reported } from './timeline';
import { readXor } from './xor';

/** The chunk last read. */
export let minMs: f64 = 0;
export let maxMs: f64 = 0;
let encoding: i64 = 0;
let data: usize = 0;
let dataEnd: usize = 0;

/** Reads the chunk behind a tag. Says whether it had only the fields that it should have. */
export function readChunk(seriesEnd: usize): bool {
  const end = readSized(seriesEnd);
  let isPlain = true;
  minMs = maxMs = 0;
  encoding = 0;
  data = dataEnd = BYTES;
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
  if (encoding < ENCODING_XOR || encoding > ENCODING_LAST) refuse(FAULT_ENCODING, f64(encoding));
  return isPlain;
}

export function listChunks(size: usize, isFirst: bool): u32 {
  const end = usize(BYTES) + size;
  let row: u32 = 0;
  if (isFirst) begin(BYTES);
  while (cursor < end && row < u32(MAX_ROWS)) {
    const tag = readNumber(end);
    if (tag !== CHUNK_TAG) {
      skipField(tag, end);
      continue;
    }
    readChunk(end);
    putCell(row, CHUNK_ENCODING, f64(encoding));
    putCell(row, CHUNK_MIN_MS, minMs);
    putCell(row, CHUNK_MAX_MS, maxMs);
    putCell(row, CHUNK_DATA_START, f64(data - BYTES));
    putCell(row++, CHUNK_DATA_END, f64(dataEnd - BYTES));
  }
  return row;
}

/** Whether the chunk last read is classic and sound, and has samples at both its stated bounds. */
function mayPass(): bool {
  if (encoding > ENCODING_FLOAT_HISTOGRAM) return false;
  const size = u32(dataEnd - data);
  const fault =
    encoding === ENCODING_XOR
      ? readXor(data, size, false)
      : scanHistograms(data, size, encoding === ENCODING_FLOAT_HISTOGRAM, false);
  return (
    fault === 0 &&
    reported(SUMMARY_COUNT) > 0 &&
    reported(SUMMARY_FIRST_MS) === minMs &&
    reported(SUMMARY_LAST_MS) === maxMs
  );
}

export function scanChunks(size: usize, continues: bool): bool {
  const end = usize(BYTES) + size;
  let count = continues ? reported(SUMMARY_COUNT) : 0;
  let lastMs = continues ? reported(SUMMARY_LAST_MS) : 0;
  let minGapMs = continues ? reported(SUMMARY_MIN_GAP_MS) : Infinity;
  let maxGapMs = continues ? reported(SUMMARY_MAX_GAP_MS) : 0;
  let stale = continues && reported(SUMMARY_STALE) !== 0;
  for (begin(BYTES); cursor < end; ) {
    if (readNumber(end) !== CHUNK_TAG || !readChunk(end) || !mayPass()) return false;
    if (count > 0) {
      minGapMs = min(minGapMs, minMs - lastMs);
      maxGapMs = max(maxGapMs, minMs - lastMs);
    }
    minGapMs = min(minGapMs, reported(SUMMARY_MIN_GAP_MS));
    maxGapMs = max(maxGapMs, reported(SUMMARY_MAX_GAP_MS));
    if (reported(SUMMARY_STALE) !== 0) stale = true;
    count += reported(SUMMARY_COUNT);
    lastMs = maxMs;
  }
  report(SUMMARY_COUNT, count);
  report(SUMMARY_LAST_MS, lastMs);
  report(SUMMARY_MIN_GAP_MS, minGapMs);
  report(SUMMARY_MAX_GAP_MS, maxGapMs);
  report(SUMMARY_STALE, stale ? 1 : 0);
  return true;
}
