// The payload of a frame:
//
//   ChunkedReadResponse { repeated ChunkedSeries chunked_series = 1; int64 query_index = 2 }
//   ChunkedSeries       { repeated Label labels = 1; repeated Chunk chunks = 2 }
//   Chunk               { int64 min_time_ms = 1; int64 max_time_ms = 2; type = 3; bytes data = 4 }
//
// It is written here, and read by the WebAssembly module for series-reader.ts.

import {
  bytesOf,
  type Chunk,
  type EncodedChunks,
  isEncoded,
  type Series,
} from '../model/series.ts';
import * as tags from '../model/tags.ts';
import { SeriesBlock, type SeriesOrBlock } from '../wasm/series-block.ts';
import { workspace } from '../wasm/workspace.ts';
import { beginFrame, sealFrames } from './frames.ts';
import { fieldSize, Reader, varintSize, type Writer } from './protobuf.ts';

/** Prometheus refuses a frame over 50 MB, and takes each frame for a series; so split only there. */
const MAX_SERIES_BYTES_IN_FRAME = 50_000_000 - 32;
/** Well within what the WebAssembly module scans at once. */
const MAX_PART_BYTES = 1024 * 1024;

/** Writes each series as one frame, or as several where a client would refuse one so large. */
export function writeFrames(
  writer: Writer,
  batch: readonly SeriesOrBlock[],
  queryIndex: number,
): void {
  let sealedSize = writer.size;
  try {
    for (const item of batch) {
      if (item instanceof SeriesBlock) {
        sealFrames(writer, writer.size - sealedSize);
        writeBlock(writer, item, queryIndex);
        sealedSize = writer.size;
      } else writeSeries(writer, item, queryIndex);
    }
  } finally {
    // Where the writer was refused more room, what it has still goes out.
    sealFrames(writer, writer.size - sealedSize);
  }
}

/** Encodes chunks as the fields of a series message. They go in `writer`, which must be empty. */
export function joinChunks(chunks: readonly Chunk[], writer: Writer): EncodedChunks {
  let minMs = Infinity;
  let maxMs = -Infinity;
  writer.reserve(chunks.reduce((sum, chunk) => sum + sizeOf(chunk), 0));
  for (const chunk of chunks) {
    write(writer, chunk);
    minMs = Math.min(minMs, chunk.minMs);
    maxMs = Math.max(maxMs, chunk.maxMs);
  }
  const buffer = writer.take();
  const fresh = chunks.every((chunk) => chunk.fresh);
  return { buffer, start: 0, end: buffer.length, count: chunks.length, minMs, maxMs, fresh };
}

/** Splits chunks into parts small enough to scan at once. Each keeps the time bounds of all. */
export function splitEncoded(encoded: EncodedChunks): EncodedChunks[] {
  if (encoded.end - encoded.start <= MAX_PART_BYTES) return [encoded];
  const parts: EncodedChunks[] = [];
  let { start } = encoded;
  let count = 0;
  const reader = new Reader(encoded.buffer, start, encoded.end);
  while (reader.at < encoded.end) {
    const at = reader.at;
    const tag = reader.varint();
    reader.skip(tag);
    if (tag !== tags.CHUNK_TAG) continue;
    if (count > 0 && reader.at - start > MAX_PART_BYTES) {
      parts.push({ ...encoded, start, end: at, count });
      [start, count] = [at, 0];
    }
    count++;
  }
  return [...parts, { ...encoded, start, count }];
}

function writeBlock(writer: Writer, block: SeriesBlock, queryIndex: number): void {
  const at = workspace.load(block);
  const size = workspace.wasm.frameBlock(block.length, at, queryIndex);
  writer.reserve(size);
  writer.raw(workspace.view(at, size));
}

function writeSeries(writer: Writer, { labels, chunks }: Series, queryIndex: number): void {
  let from = 0;
  do {
    let size = labels.length;
    let to = from;
    for (; to < chunks.length; to++) {
      const more = sizeOf(chunks[to]);
      if (to > from && size + more > MAX_SERIES_BYTES_IN_FRAME) break;
      size += more;
    }
    beginFrame(writer, fieldSize(size) + (queryIndex && 1 + varintSize(queryIndex)));
    writer.field(tags.SERIES_TAG, size);
    writer.raw(labels);
    for (; from < to; from++) write(writer, chunks[from]);
    if (queryIndex > 0) writer.field(tags.QUERY_INDEX_TAG, queryIndex);
  } while (from < chunks.length);
}

function messageSize({ minMs, maxMs, data }: Chunk): number {
  return 4 + varintSize(minMs) + varintSize(maxMs) + fieldSize(data.length);
}

function sizeOf(piece: Chunk | EncodedChunks): number {
  return isEncoded(piece) ? piece.end - piece.start : fieldSize(messageSize(piece));
}

function write(writer: Writer, piece: Chunk | EncodedChunks): void {
  if (isEncoded(piece)) {
    writer.raw(bytesOf(piece));
    return;
  }
  writer.field(tags.CHUNK_TAG, messageSize(piece));
  writer.field(tags.MIN_TIME_TAG, piece.minMs);
  writer.field(tags.MAX_TIME_TAG, piece.maxMs);
  writer.field(tags.TYPE_TAG, piece.encoding);
  writer.field(tags.DATA_TAG, piece.data.length);
  writer.raw(piece.data);
}
