import { FormatError } from '../model/errors.ts';
import {
  Field,
  type Histogram,
  type HistogramLayout,
  isStaleHistogram,
  ResetHint,
  STALE_NAN_BITS,
} from '../model/histogram.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import { type Chunk, Encoding, holdsFloats } from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import { fields, memory, startTimes, wasm, workspace } from '../wasm/workspace.ts';
import { isAppendable } from './appendable.ts';
import { stageLayout } from './histogram-layout.ts';

const { times, words } = workspace;

export interface EncodeOptions {
  /** 1 to 65535. */
  readonly samplesPerChunk: number;
  /** May be Infinity. A chunk holds one sample even if that alone is larger. */
  readonly maxBytes: number;
  /** Whether samples that have start times get the encodings that hold them. Unset: they do not. */
  readonly keepsStartTimes?: boolean;
}

export const DEFAULT_SAMPLES_PER_CHUNK = 120;
export const DEFAULT_ENCODE_OPTIONS: EncodeOptions = {
  samplesPerChunk: DEFAULT_SAMPLES_PER_CHUNK,
  maxBytes: Infinity,
};

/**
 * Starts a chunk in the WebAssembly module with up to `count` samples, from `indexes[from]` on.
 * Returns how many fit in `maxBytes`.
 */
type Write = (from: number, count: number, maxBytes: number) => number;

/** The layout of a histogram chunk that begins with a stale marker. */
const NO_BUCKETS: HistogramLayout = {
  float: false,
  schema: 0,
  zeroThreshold: 0,
  positiveSpans: [],
  negativeSpans: [],
  customValues: [],
};

/**
 * Encodes the samples at `indexes`, whose times must rise strictly, as chunks of even length.
 * A jump in the indexes means a switch of replica or a dropped sample, across which
 * a counter histogram never claims "no reset". Throws a `FormatError` for a histogram that no
 * chunk can hold.
 */
export function encodeChunks(
  samples: Samples,
  indexes: SampleIndexes,
  options: EncodeOptions,
  into: Chunk[],
): void {
  const { samplesPerChunk } = options;
  if (
    !Number.isInteger(samplesPerChunk) ||
    samplesPerChunk < 1 ||
    samplesPerChunk > abi.MAX_SAMPLES
  ) {
    throw new RangeError(`samplesPerChunk is ${samplesPerChunk}, not 1 to ${abi.MAX_SAMPLES}`);
  }
  const maxBytes = Math.min(options.maxBytes, abi.MAX_CHUNK_BYTES);
  for (let from = 0; from < indexes.length; ) {
    const to = endOfAppendable(samples, indexes, from);
    const hasStartTimes =
      options.keepsStartTimes === true && samples.countStartTimes(indexes.subarray(from, to)) > 0;
    const encoding = encodingOf(samples.histograms[indexes[from]], hasStartTimes);
    const write = holdsFloats(encoding)
      ? floatWriter(samples, indexes, to, hasStartTimes)
      : histogramWriter(samples, indexes, hasStartTimes);
    const most = Math.min(samplesPerChunk, capacityOf(encoding));
    while (from < to) {
      const wanted = evenShare(to - from, most);
      const fitting = write(from, wanted, maxBytes);
      const count = fitting < wanted ? evenShare(to - from, fitting) : wanted;
      const size = hasStartTimes ? wasm.sealWithStartTimes(count) : wasm.sealChunk(count);
      into.push({
        encoding,
        minMs: samples.times[indexes[from]],
        maxMs: samples.times[indexes[from + count - 1]],
        data: pooledCopy(new Uint8Array(memory, abi.BYTES, size)),
        fresh: true,
      });
      from += count;
    }
  }
}

/** The largest part, when `total` is split evenly into as few parts of up to `most` as will do. */
function evenShare(total: number, most: number): number {
  return Math.ceil(total / Math.ceil(total / most));
}

function encodingOf(histogram: Histogram | undefined, hasStartTimes: boolean): number {
  if (!histogram) return hasStartTimes ? Encoding.XOR2 : Encoding.XOR;
  if (!histogram.layout.float) return hasStartTimes ? Encoding.HISTOGRAM_ST : Encoding.HISTOGRAM;
  return hasStartTimes ? Encoding.FLOAT_HISTOGRAM_ST : Encoding.FLOAT_HISTOGRAM;
}

function capacityOf(encoding: number): number {
  return encoding >= Encoding.HISTOGRAM_ST ? abi.MAX_HISTOGRAM_ST_SAMPLES : abi.MAX_SAMPLES;
}

function isContiguous(indexes: SampleIndexes, i: number): boolean {
  return i > 0 && indexes[i] === indexes[i - 1] + 1;
}

/** The end of the samples from `indexes[from]` on that could share a chunk of unlimited size. */
function endOfAppendable({ histograms }: Samples, indexes: SampleIndexes, from: number): number {
  if (histograms.length === 0) return indexes.length;
  for (let i = from + 1; i < indexes.length; i++) {
    const last = histograms[indexes[i - 1]];
    const next = histograms[indexes[i]];
    if (last && next ? !isAppendable(last, next, isContiguous(indexes, i)) : last !== next)
      return i;
  }
  return indexes.length;
}

function floatWriter(
  samples: Samples,
  indexes: SampleIndexes,
  to: number,
  hasStartTimes: boolean,
): Write {
  // Samples are copied to the module many chunks at a time, as a chunk's length is not known ahead.
  let stagedFrom = 0;
  let stagedTo = 0;
  return (from, count, maxBytes) => {
    if (from + count > stagedTo) {
      stagedFrom = from;
      stagedTo = Math.min(to, from + abi.COLUMN_WORDS);
      stageFloats(samples, indexes, stagedFrom, stagedTo);
      if (hasStartTimes) stageStartTimes(samples, indexes, stagedFrom, stagedTo);
    }
    return hasStartTimes
      ? wasm.writeXor2(from - stagedFrom, count, maxBytes)
      : wasm.writeXor(from - stagedFrom, count, maxBytes);
  };
}

function stageFloats(samples: Samples, indexes: SampleIndexes, from: number, to: number): void {
  const { times: sourceTimes, words: sourceWords } = samples;
  for (let i = 0; i < to - from; i++) {
    const at = indexes[from + i];
    times[i] = sourceTimes[at];
    words[2 * i] = sourceWords[2 * at];
    words[2 * i + 1] = sourceWords[2 * at + 1];
  }
}

function stageStartTimes(samples: Samples, indexes: SampleIndexes, from: number, to: number): void {
  for (let i = from; i < to; i++) startTimes[i - from] = samples.startTimeAt(indexes[i]);
}

function headerOf({ hint }: Histogram, contiguous: boolean): number {
  if (hint === ResetHint.GAUGE) return abi.HEADER_GAUGE;
  return hint === ResetHint.YES && contiguous ? abi.HEADER_RESET : abi.HEADER_UNKNOWN;
}

function histogramWriter(samples: Samples, indexes: SampleIndexes, hasStartTimes: boolean): Write {
  const histogramAt = (i: number) => samples.histograms[indexes[i]] as Histogram;
  return (from, count, maxBytes) => {
    const first = histogramAt(from);
    const width = stageLayout(isStaleHistogram(first) ? NO_BUCKETS : first.layout);
    const header = headerOf(first, isContiguous(indexes, from));
    wasm.startHistograms(Number(first.layout.float), header, Number(hasStartTimes));
    for (let i = 0; i < count; i++) {
      stageFields(histogramAt(from + i), width);
      if (hasStartTimes) startTimes[0] = samples.startTimeAt(indexes[from + i]);
      if (wasm.writeHistogram(samples.times[indexes[from + i]]) > maxBytes) return Math.max(i, 1);
    }
    return count;
  };
}

function stageFields(histogram: Histogram, width: number): void {
  if (isStaleHistogram(histogram)) fields[Field.SUM] = STALE_NAN_BITS;
  else if (histogram.fields.length === width) fields.set(histogram.fields);
  else {
    const [has, needs] = [histogram.fields.length - Field.BUCKETS, width - Field.BUCKETS];
    throw new FormatError(`a histogram has ${has} buckets where its spans call for ${needs}`);
  }
}

const SLAB_BYTES = 32 * 1024;

// Hot-path scratch space: the buffer that the next copies go into. Filled bytes are never reused.
let slab = new ArrayBuffer(0);
let used = 0;

/** A copy that shares its buffer with other copies: an ArrayBuffer costs more than a chunk does. */
function pooledCopy(source: Uint8Array): Uint8Array {
  const size = source.length;
  if (size > SLAB_BYTES / 4) return source.slice();
  if (used + size > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    used = 0;
  }
  const copy = new Uint8Array(slab, used, size);
  used += size;
  copy.set(source);
  return copy;
}
