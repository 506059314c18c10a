// The payload of a frame:
//
//   ChunkedReadResponse { repeated ChunkedSeries chunked_series = 1; int64 query_index = 2 }
//   ChunkedSeries       { repeated Label labels = 1; repeated Chunk chunks = 2 }
//   Chunk               { int64 min_time_ms = 1; int64 max_time_ms = 2; type = 3; bytes data = 4 }
import { FormatError } from '../model/errors.ts';
import { LABEL_TAG, type Labels } from '../model/labels.ts';
import { type Chunk, isKnownEncoding, type Series } from '../model/series.ts';
import { beginFrame, endFrame } from './frames.ts';
import { readLabels, rebuildLabels } from './labels.ts';
import { fieldSize, Reader, sizedTag, varintSize, varintTag, type Writer } from './protobuf.ts';

const SERIES = sizedTag(1);
const QUERY_INDEX = varintTag(2);
const CHUNK = sizedTag(2);
const MIN_TIME = varintTag(1);
const MAX_TIME = varintTag(2);
const TYPE = varintTag(3);
const DATA = sizedTag(4);

/** Prometheus refuses a frame over 50 MB, and takes each frame for a series; so split only there. */
const MAX_SERIES_BYTES_IN_FRAME = 50_000_000 - 32;
const ADMIT_EVERY_CHUNKS = 4096;
const NO_DATA = new Uint8Array(0);

export type SeriesHandler = (labels: Labels, chunks: Chunk[], bytes: number) => void;

const reader = new Reader();

/**
 * Reads an answer to a request of one query. Labels and chunks are views of `bytes`. A few bytes
 * make a chunk, so `admit` hears how many a long series has so far, and may throw to refuse.
 */
export function readChunkedResponse(
  bytes: Uint8Array,
  start: number,
  end: number,
  onSeries: SeriesHandler,
  admit?: (chunks: number) => void,
): void {
  for (reader.open(bytes, start, end); reader.at < end; ) {
    const tag = reader.varint();
    if (tag === SERIES) {
      const seriesEnd = reader.sized();
      reader.end = seriesEnd;
      readSeries(onSeries, admit);
      reader.open(bytes, seriesEnd, end);
    } else if (tag !== QUERY_INDEX) reader.skip(tag);
    else if (reader.varint() !== 0)
      throw new FormatError('a frame answers a query that was not sent');
  }
}

function readSeries(onSeries: SeriesHandler, admit?: (chunks: number) => void): void {
  const { at: start, end } = reader;
  let labels = readLabels(reader);
  let scattered = false;
  const chunks: Chunk[] = [];
  while (reader.at < end) {
    const tag = reader.varint();
    if (tag === CHUNK) {
      reader.end = reader.sized();
      if (chunks.push(readChunk()) % ADMIT_EVERY_CHUNKS === 0) admit?.(chunks.length);
      reader.end = end;
    } else {
      scattered ||= tag === LABEL_TAG;
      reader.skip(tag);
    }
  }
  if (scattered) labels = rebuildLabels(reader, start);
  onSeries(labels, chunks, end - start);
}

function readChunk(): Chunk {
  let minMs = 0;
  let maxMs = 0;
  let encoding = 0;
  let data: Uint8Array = NO_DATA;
  while (reader.at < reader.end) {
    const tag = reader.varint();
    if (tag === MIN_TIME) minMs = reader.varint();
    else if (tag === MAX_TIME) maxMs = reader.varint();
    else if (tag === TYPE) encoding = reader.varint();
    else if (tag === DATA) {
      const end = reader.sized();
      data = reader.view(reader.at, end);
      reader.at = end;
    } else reader.skip(tag);
  }
  if (!isKnownEncoding(encoding))
    throw new FormatError(`a chunk has the unknown encoding ${encoding}`);
  return { encoding, minMs, maxMs, data, fresh: false };
}

function chunkSize({ minMs, maxMs, data }: Chunk): number {
  return 4 + varintSize(minMs) + varintSize(maxMs) + fieldSize(data.length);
}

/** Writes a series as one frame, or as several where a reader would refuse one so large. */
export function writeSeriesFrames(writer: Writer, series: Series, queryIndex: number): void {
  const { labels, chunks } = series;
  let from = 0;
  do {
    let size = labels.length;
    let to = from;
    for (; to < chunks.length; to++) {
      const more = fieldSize(chunkSize(chunks[to]));
      if (to > from && size + more > MAX_SERIES_BYTES_IN_FRAME) break;
      size += more;
    }
    const payload = beginFrame(
      writer,
      fieldSize(size) + (queryIndex && 1 + varintSize(queryIndex)),
    );
    writer.field(SERIES, size);
    writer.raw(labels);
    for (; from < to; from++) writeChunk(writer, chunks[from]);
    if (queryIndex > 0) writer.field(QUERY_INDEX, queryIndex);
    endFrame(writer, payload);
  } while (from < chunks.length);
}

function writeChunk(writer: Writer, chunk: Chunk): void {
  writer.field(CHUNK, chunkSize(chunk));
  writer.field(MIN_TIME, chunk.minMs);
  writer.field(MAX_TIME, chunk.maxMs);
  writer.field(TYPE, chunk.encoding);
  writer.field(DATA, chunk.data.length);
  writer.raw(chunk.data);
}
