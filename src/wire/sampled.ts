// A SAMPLES answer, inside its Snappy block:
//
//   ReadResponse { repeated QueryResult results = 1 }
//   QueryResult  { repeated TimeSeries timeseries = 1 }
//   TimeSeries   { repeated Label labels = 1; repeated Sample samples = 2; histograms = 4 }
//   Sample       { double value = 1; int64 timestamp = 2 }

import { FormatError, GatewayError } from '../model/errors.ts';
import type { Labels } from '../model/labels.ts';
import type { Samples } from '../model/samples.ts';
import type { Series } from '../model/series.ts';
import { FLOAT_TAG, LABEL_TAG, SAMPLE_TAG, SERIES_TAG, TIMESTAMP_TAG } from '../model/tags.ts';
import * as abi from '../wasm/abi.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import { workspace } from '../wasm/workspace.ts';
import { decodeHistogram, encodeHistogram } from './histogram.ts';
import { rebuildLabels } from './labels.ts';
import { fieldSize, Reader, sizedTag, varintSize, Writer } from './protobuf.ts';
import { blockStart, compressPart, MAX_BLOCK_BYTES } from './snappy.ts';

export const SAMPLES_HEADERS = {
  'content-type': 'application/x-protobuf',
  'content-encoding': 'snappy',
} as const;

const RESULT = sizedTag(1);
const HISTOGRAM = sizedTag(4);
/** The size of a sample without its timestamp: two tags and the value. */
const SAMPLE_BYTES = 10;
const PART_BYTES = 65_536;

/**
 * Reads an answer to a request of one query. Each step appends one series' samples, in the order
 * that they came, and yields its label fields, which are for `editLabels`. The caller empties
 * `samples` between steps.
 */
export function* readSampledResponse(bytes: Uint8Array, samples: Samples): Generator<Uint8Array> {
  const reader = new Reader(bytes);
  let results = 0;
  while (reader.at < bytes.length) {
    reader.end = bytes.length;
    const tag = reader.varint();
    if (tag !== RESULT) {
      reader.skip(tag);
      continue;
    }
    results++;
    for (const resultEnd = reader.sized(); reader.at < resultEnd; ) {
      reader.end = resultEnd;
      const inner = reader.varint();
      if (inner === SERIES_TAG) yield readSeries(reader, samples);
      else reader.skip(inner);
    }
  }
  if (results !== 1) throw new FormatError(`the answer has ${results} results for one query`);
}

function readSeries(reader: Reader, samples: Samples): Uint8Array {
  const end = reader.sized();
  const start = reader.at;
  reader.end = end;
  let labelsEnd = start;
  let scattered = false;
  for (; reader.at < end; reader.end = end) {
    const isLeading = reader.at === labelsEnd;
    const tag = reader.varint();
    if (tag === SAMPLE_TAG) readSample(reader, samples);
    else if (tag === HISTOGRAM) {
      const { timeMs, histogram } = decodeHistogram(reader.contents());
      samples.pushHistogram(timeMs, histogram);
    } else {
      reader.skip(tag);
      if (tag === LABEL_TAG && isLeading) labelsEnd = reader.at;
      else scattered ||= tag === LABEL_TAG;
    }
  }
  const { bytes } = reader;
  return scattered ? rebuildLabels(bytes, start, end) : bytes.subarray(start, labelsEnd);
}

function readSample(reader: Reader, samples: Samples): void {
  let low = 0;
  let high = 0;
  let timeMs = 0;
  for (reader.end = reader.sized(); reader.at < reader.end; ) {
    const tag = reader.varint();
    if (tag === TIMESTAMP_TAG) timeMs = reader.varint();
    else if (tag === FLOAT_TAG) {
      low = reader.word();
      high = reader.word();
    } else reader.skip(tag);
  }
  samples.pushBits(timeMs, low, high);
}

function floatsSize({ length, times, histograms }: Samples): number {
  const sizeAt = (i: number): number => 2 + SAMPLE_BYTES + varintSize(times[i]);
  // Timestamps ascend, so if the first and last have the same varint size, all do.
  if (length > 0 && histograms.length === 0 && sizeAt(0) === sizeAt(length - 1))
    return length * sizeAt(0);
  let size = 0;
  for (let i = 0; i < length; i++) if (!histograms[i]) size += sizeAt(i);
  return size;
}

function writeFloats(writer: Writer, { length, times, words, histograms }: Samples): void {
  for (let at = 0; at < length; ) {
    let count = 0;
    for (; at < length && count < abi.COLUMN_WORDS; at++) {
      if (at < histograms.length && histograms[at]) continue;
      workspace.times[count] = times[at];
      workspace.words[2 * count] = words[2 * at];
      workspace.words[2 * count++ + 1] = words[2 * at + 1];
    }
    writer.raw(workspace.view(0, workspace.wasm.putSamples(abi.BYTES, count) - abi.BYTES));
  }
}

/**
 * Builds a SAMPLES answer. Its size goes first, so nothing can be sent before the end; but it is
 * compressed as it grows, and only that form is held.
 */
export class SampledResponse {
  readonly #writer: Writer;
  readonly #parts: Uint8Array[] = [];
  readonly #charge: (bytes: number) => void;
  #decodedBytes = 0;
  #resultPart = 0;
  #resultStart = 0;

  /** `charge` is called with the bytes taken (or freed, if negative), and may throw to refuse. */
  constructor(charge: (bytes: number) => void) {
    this.#charge = charge;
    this.#writer = new Writer(2 * PART_BYTES, charge);
  }

  /** Adds a series to the current query's result. The samples must be in order of time. */
  add(labels: Labels, samples: Samples): void {
    const { times, histograms } = samples;
    const writer = this.#writer;
    const encoded = histograms.map(
      (histogram, i) => histogram && encodeHistogram(times[i], histogram),
    );
    let size = labels.length + floatsSize(samples);
    for (const histogram of encoded) if (histogram) size += fieldSize(histogram.length);

    writer.reserve(fieldSize(size));
    writer.field(SERIES_TAG, size);
    writer.raw(labels);
    writeFloats(writer, samples);
    for (const histogram of encoded) {
      if (!histogram) continue;
      writer.field(HISTOGRAM, histogram.length);
      writer.raw(histogram);
    }
    if (writer.size >= PART_BYTES) this.#keep(this.#parts.length);
  }

  /** Adds a block. A series that is huge, or not all XOR chunks, goes to `addOther` in its turn. */
  addBlock(block: SeriesBlock, addOther: (series: Series) => void): void {
    for (let row = 0, most = block.length; row < block.length; ) {
      const rows = block.slice(row, row + most);
      const at = workspace.load(rows);
      const size = workspace.wasm.sampleBlock(rows.length, at, PART_BYTES);
      const count = workspace.report[abi.SUMMARY_COUNT];
      this.#writer.reserve(size);
      this.#writer.raw(workspace.view(at, size));
      if (this.#writer.size >= PART_BYTES) this.#keep(this.#parts.length);
      if (count === 0) addOther({ labels: block.labelsAt(row), chunks: [block.chunksAt(row)] });
      row += Math.max(1, count);
      // Decoding and compressing overwrite the loaded rows. Loading only about as many as were
      // just written keeps a block of histograms from being copied once for each of its series.
      most = 2 * count + 1;
    }
  }

  endResult(): void {
    this.#keep(this.#parts.length);
    const size = this.#decodedBytes - this.#resultStart;
    this.#writer.reserve(1 + varintSize(size));
    this.#writer.field(RESULT, size);
    this.#keep(this.#resultPart);
    this.#resultPart = this.#parts.length;
    this.#resultStart = this.#decodedBytes;
  }

  /** The body, in pieces. */
  finish(): Uint8Array[] {
    return [blockStart(this.#decodedBytes), ...this.#parts.splice(0)];
  }

  #keep(position: number): void {
    if (this.#writer.size === 0) return;
    this.#decodedBytes += this.#writer.size;
    if (this.#decodedBytes > MAX_BLOCK_BYTES) {
      throw new GatewayError(422, 'a SAMPLES answer cannot hold more than 4 GiB; ask for a stream');
    }
    // In slices, as compressing takes twice the size of its input for a moment.
    const bytes = this.#writer.lend();
    for (let at = 0, i = position; at < bytes.length; at += 4 * PART_BYTES) {
      const part = compressPart(bytes.subarray(at, at + 4 * PART_BYTES));
      this.#charge(part.length);
      this.#parts.splice(i++, 0, part);
    }
  }
}
