// Works on a loaded series block: ROWS has a row per series, and BYTES the chunks, then the labels.

import { QUERY_INDEX_TAG, SERIES_TAG } from '../../../model/tags';
import * as abi from '../../abi';
import { copy, placeAt, report } from '../memory';
import { seal } from './frames';
import { putNumber, sizeOfNumber } from './protobuf';
import { putSamplesOfChunks } from './samples';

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
