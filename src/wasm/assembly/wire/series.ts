// Parses frames into rows, one for each series. BYTES holds the frames, then the label edits, then
// the edited labels that are written here.

import { CHUNK_TAG, LABEL_TAG, QUERY_INDEX_TAG, SERIES_TAG } from '../../../model/tags';
import * as abi from '../../abi';
import { putCell, report } from '../memory';
import { maxMs, minMs, readChunk } from './chunks';
import { enterFrame } from './frames';
import { editLabels, readEnd, rises, writtenEnd } from './labels';
import {
  begin,
  cursor,
  isRefused,
  moveTo,
  readNumber,
  readSized,
  refuse,
  skipField,
} from './protobuf';

let framesEnd: usize = 0;
let editsEnd: usize = 0;
let maxFrameBytes: f64 = 0;
let payloadEnd: usize = 0;
/** The edited labels of the last row; equal where it has none. */
let labelsStart: usize = 0;
let labelsEnd: usize = 0;

export function openSeries(size: usize, editsSize: usize, maxBytes: f64): void {
  framesEnd = usize(abi.BYTES) + size;
  editsEnd = framesEnd + editsSize;
  maxFrameBytes = maxBytes;
  payloadEnd = abi.BYTES;
  begin(abi.BYTES);
  report(abi.SUMMARY_MISSING_BYTES, 0);
}

export function readSeries(): u32 {
  let row: u32 = 0;
  labelsStart = labelsEnd = editsEnd;
  while (
    cursor < framesEnd &&
    row < u32(abi.MAX_ROWS) &&
    i32(labelsEnd - editsEnd) < abi.ROWS_LABEL_BYTES
  ) {
    if (cursor === payloadEnd) {
      const end = enterFrame(framesEnd, maxFrameBytes);
      if (end === 0) break;
      payloadEnd = end;
    }
    const tag = readNumber(payloadEnd);
    if (tag === SERIES_TAG) {
      const end = readSized(payloadEnd);
      if (!isRefused()) putSeries(row, end);
      if (!isRefused()) row++;
    } else if (tag !== QUERY_INDEX_TAG) skipField(tag, payloadEnd);
    else if (readNumber(payloadEnd) !== 0) refuse(abi.FAULT_QUERY_INDEX);
  }
  return row;
}

function putSeries(row: u32, end: usize): void {
  const start = cursor;
  let flags = editLabels(start, end, framesEnd, editsEnd, labelsEnd);
  if (flags !== abi.LABELS_IRREGULAR) moveTo(readEnd);
  let chunksStart = end;
  let count = 0;
  let firstMs = Infinity;
  let lastMs = -Infinity;
  while (cursor < end) {
    const field = cursor;
    const tag = readNumber(end);
    if (tag === CHUNK_TAG) {
      readChunk(end);
      if (count++ === 0) chunksStart = field;
      if (minMs < firstMs) firstMs = minMs;
      if (maxMs > lastMs) lastMs = maxMs;
    } else {
      // In canonical form all labels come first, directly followed by the chunks.
      if (tag === LABEL_TAG || count === 0) flags = abi.LABELS_IRREGULAR;
      skipField(tag, end);
    }
  }

  const written = flags === abi.LABELS_IRREGULAR ? labelsEnd : writtenEnd;
  if (labelsStart < labelsEnd && rises(labelsStart, labelsEnd, written)) flags |= abi.LABELS_RISING;
  labelsStart = labelsEnd;
  labelsEnd = written;
  putCell(row, abi.SERIES_FLAGS, f64(flags));
  putCell(row, abi.SERIES_LABELS_START, f64(labelsStart - editsEnd));
  putCell(row, abi.SERIES_LABELS_END, f64(labelsEnd - editsEnd));
  putCell(row, abi.SERIES_START, f64(start - abi.BYTES));
  putCell(row, abi.SERIES_CHUNKS_START, f64(chunksStart - abi.BYTES));
  putCell(row, abi.SERIES_END, f64(end - abi.BYTES));
  putCell(row, abi.SERIES_CHUNK_COUNT, f64(count));
  putCell(row, abi.SERIES_MIN_MS, firstMs);
  putCell(row, abi.SERIES_MAX_MS, lastMs);
}

/** Edits a single label set. BYTES holds the labels, then the edits, then the result. */
export function editLoneLabels(size: usize, editsSize: usize): void {
  const end = usize(abi.BYTES) + size;
  const flags = editLabels(abi.BYTES, end, end, end + editsSize, end + editsSize);
  putCell(0, abi.SERIES_FLAGS, f64(readEnd === end ? flags : abi.LABELS_IRREGULAR));
  putCell(0, abi.SERIES_LABELS_END, f64(writtenEnd - end - editsSize));
}
