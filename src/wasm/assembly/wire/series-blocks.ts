// Works on a loaded series block: ROWS has a row per series, and BYTES the chunks, then the labels.

import { QUERY_INDEX_TAG, SERIES_TAG } from '../../../model/tags';
import { BYTES, CHECKSUM_BYTES } from '../../abi';
import {
  SERIES_CHUNKS_START,
  SERIES_END,
  SERIES_LABELS_END,
  SERIES_LABELS_START,
} from '../../rows';
import { scanChunks } from './chunks';
import { seal } from './frames';
import { putNumber, sizeOfNumber } from './protobuf';
import { placeAt } from './rows';

/** Replaces each series' row with the summary of its samples. */
export function scanBlock(rows: u32, anyEncoding: bool): void {
  const block = usize(BYTES) - placeAt(0, SERIES_CHUNKS_START);
  for (let row: u32 = 0; row < rows; row++) {
    const start = block + placeAt(row, SERIES_CHUNKS_START);
    scanChunks(row, start, block + placeAt(row, SERIES_END), false, anyEncoding);
  }
}

function copy(to: usize, from: usize, size: usize): usize {
  memory.copy(to, from, size);
  return to + size;
}

/** Writes a frame for each series after the block's `size` bytes, and returns the frames' size. */
export function frameBlock(rows: u32, size: usize, queryIndex: usize): usize {
  const start = usize(BYTES) + size;
  const block = usize(BYTES) - placeAt(0, SERIES_CHUNKS_START);
  const labels = start - placeAt(rows - 1, SERIES_LABELS_END);
  const indexSize: usize = queryIndex === 0 ? 0 : sizeOfNumber(queryIndex) + 1;
  let at = start;
  for (let row: u32 = 0; row < rows; row++) {
    const labelsStart = placeAt(row, SERIES_LABELS_START);
    const labelsSize = placeAt(row, SERIES_LABELS_END) - labelsStart;
    const chunksStart = placeAt(row, SERIES_CHUNKS_START);
    const chunksSize = placeAt(row, SERIES_END) - chunksStart;
    const seriesSize = labelsSize + chunksSize;
    const payloadSize = sizeOfNumber(seriesSize) + 1 + seriesSize + indexSize;
    const payload = putNumber(at, payloadSize) + CHECKSUM_BYTES;
    at = putNumber(putNumber(payload, SERIES_TAG), seriesSize);
    at = copy(at, labels + labelsStart, labelsSize);
    at = copy(at, block + chunksStart, chunksSize);
    if (queryIndex !== 0) at = putNumber(putNumber(at, QUERY_INDEX_TAG), queryIndex);
    seal(payload, payloadSize);
  }
  return at - start;
}
