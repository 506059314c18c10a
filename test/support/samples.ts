// Samples in the oracle's JSON form, which is exact and suits assert.deepEqual: a time is a decimal
// string, and any other 64-bit value is its bits in hex, without leading zeros.
import { decodeChunk } from '../../src/chunk/decode.ts';
import {
  bucketCount,
  CUSTOM_BUCKETS_SCHEMA,
  type Histogram,
  ResetHint,
  type Span,
  STALE_NAN_BITS,
} from '../../src/model/histogram.ts';
import { type SampleIndexes, Samples } from '../../src/model/samples.ts';
import type { Chunk } from '../../src/model/series.ts';
import { joinChunks } from '../../src/wire/chunked.ts';
import { Writer } from '../../src/wire/protobuf.ts';
import type { Random } from './random.ts';

export interface JsonHistogram {
  readonly float: boolean;
  readonly hint: ResetHint;
  readonly schema: number;
  readonly zeroThreshold: string;
  readonly positiveSpans: readonly Span[];
  readonly negativeSpans: readonly Span[];
  readonly customValues: readonly string[];
  readonly count: string;
  readonly zeroCount: string;
  readonly sum: string;
  readonly positive: readonly string[];
  readonly negative: readonly string[];
}

/** Has `v` or `h`. A start time of 0 means none, and comes back left out. */
export interface JsonSample {
  readonly t: string;
  readonly st?: string;
  readonly v?: string;
  readonly h?: JsonHistogram;
}

export interface JsonSeries {
  readonly labels: Readonly<Record<string, string>>;
  readonly samples: readonly JsonSample[];
}

export interface JsonChunk {
  readonly encoding: number;
  readonly minT: string;
  readonly maxT: string;
  /** Base64. */
  readonly data: string;
}

export function wordHex(word: bigint): string {
  return BigInt.asUintN(64, word).toString(16);
}

function hexWord(hex: string): bigint {
  return BigInt(`0x${hex}`);
}

/** Shared, as a buffer for each sample would take much of the tests' time. */
const scratch = new DataView(new ArrayBuffer(8));

export function floatHex(value: number): string {
  scratch.setFloat64(0, value);
  return scratch.getBigUint64(0).toString(16);
}

export function hexFloat(hex: string): number {
  scratch.setBigUint64(0, hexWord(hex));
  return scratch.getFloat64(0);
}

export const STALE_HEX = wordHex(STALE_NAN_BITS);

export function floatSample(timeMs: number, value: number | 'stale'): JsonSample {
  return { t: String(timeMs), v: value === 'stale' ? STALE_HEX : floatHex(value) };
}

/** A marker as Prometheus gives it out, with nothing but its sum. */
export function staleHistogram(float: boolean): JsonHistogram {
  return {
    float,
    hint: ResetHint.UNKNOWN,
    schema: 0,
    zeroThreshold: '0',
    positiveSpans: [],
    negativeSpans: [],
    customValues: [],
    count: '0',
    zeroCount: '0',
    sum: STALE_HEX,
    positive: [],
    negative: [],
  };
}

export function fromJsonHistogram(json: JsonHistogram): Histogram {
  const { float, schema, positiveSpans, negativeSpans } = json;
  const zeroThreshold = hexFloat(json.zeroThreshold);
  const customValues = json.customValues.map(hexFloat);
  const words = [json.count, json.zeroCount, json.sum, ...json.positive, ...json.negative];
  return {
    layout: { float, schema, zeroThreshold, positiveSpans, negativeSpans, customValues },
    hint: json.hint,
    fields: BigInt64Array.from(words, hexWord),
  };
}

export function toJsonHistogram({ layout, hint, fields }: Histogram): JsonHistogram {
  const [count, zeroCount, sum, ...buckets] = Array.from(fields, wordHex);
  if (sum === STALE_HEX) return staleHistogram(layout.float);
  const positives = bucketCount(layout.positiveSpans);
  return {
    ...layout,
    zeroThreshold: floatHex(layout.zeroThreshold),
    customValues: layout.customValues.map(floatHex),
    hint,
    count,
    zeroCount,
    sum,
    positive: buckets.slice(0, positives),
    negative: buckets.slice(positives),
  };
}

const shared = new Samples();

/** Empty, and valid until the next call. A new `Samples` for each short series would cost 16 kB. */
export function scratchSamples(): Samples {
  shared.clear();
  return shared;
}

export function toSamples(json: readonly JsonSample[], into = new Samples()): Samples {
  for (const { t, st, v = '0', h } of json) {
    const bits = hexWord(v);
    if (h) into.pushHistogram(Number(t), fromJsonHistogram(h));
    else into.pushBits(Number(t), Number(bits & 0xffffffffn), Number(bits >> 32n));
    if (st) into.setLastStartTimes(BigInt64Array.of(BigInt(st)));
  }
  return into;
}

export function sampleCount(chunk: Chunk): number {
  const samples = new Samples();
  decodeChunk(chunk, samples);
  return samples.length;
}

export const encodedChunksOf = (chunks: readonly Chunk[]) => joinChunks(chunks, new Writer(0));

export function allIndexes(samples: Samples): SampleIndexes {
  return new Int32Array(samples.length).map((_, at) => at);
}

export function fromSamples(
  samples: Samples,
  indexes: SampleIndexes = allIndexes(samples),
): JsonSample[] {
  const bits = new BigInt64Array(samples.values.buffer);
  return Array.from(indexes, (at) => {
    const t = String(samples.times[at]);
    const st = samples.startTimeAt(at);
    const time = st === 0n ? { t } : { t, st: String(st) };
    const histogram = samples.histograms[at];
    return histogram
      ? { ...time, h: toJsonHistogram(histogram) }
      : { ...time, v: wordHex(bits[at]) };
  });
}

/** What survives any re-encoding: no start times, and no hint but "gauge". */
export function withoutHints(samples: readonly JsonSample[]): JsonSample[] {
  return samples.map(({ t, v, h }) =>
    h ? { t, h: h.hint === ResetHint.GAUGE ? h : { ...h, hint: ResetHint.UNKNOWN } } : { t, v },
  );
}

/** What survives re-encoding with `chunks.start_timestamps: keep`. */
export function withStartTimes(samples: readonly JsonSample[]) {
  return withoutHints(samples).map((sample, i) => ({ ...sample, st: samples[i].st ?? '0' }));
}

export function fromJsonChunk({ encoding, minT, maxT, data }: JsonChunk): Chunk {
  const bytes = new Uint8Array(Buffer.from(data, 'base64'));
  return { encoding, minMs: Number(minT), maxMs: Number(maxT), data: bytes, fresh: false };
}

export function toJsonChunk({ encoding, minMs, maxMs, data }: Chunk): JsonChunk {
  const base64 = Buffer.from(data).toString('base64');
  return { encoding, minT: String(minMs), maxT: String(maxMs), data: base64 };
}

export interface SeriesOptions {
  readonly count: number;
  readonly startMs?: number;
  readonly intervalMs?: number;
  /** Times anywhere, gaps and values of every width: for codecs, and too odd for a database. */
  readonly wild?: boolean;
  /** The chance that a sample is a stale marker; none unless given. */
  readonly staleChance?: number;
  readonly startTimes?: boolean;
}

export interface HistogramOptions extends SeriesOptions {
  readonly float?: boolean;
  readonly gauge?: boolean;
  readonly custom?: boolean;
  /** The chance that a sample starts from zero, perhaps in a new layout; none unless given. */
  readonly resetChance?: number;
}

/** Up to `bits` bits, short numbers as likely as long ones. */
function randomWord(random: Random, bits: number): bigint {
  const word = new DataView(random.bytes(8).buffer).getBigUint64(0);
  return BigInt.asUintN(random.int(0, bits), word);
}

function randomTimes(random: Random, options: SeriesOptions): Pick<JsonSample, 't' | 'st'>[] {
  const { count, wild, intervalMs = 15_000 } = options;
  const firstMs = options.startMs ?? (wild ? random.int(-(2 ** 52), 2 ** 40) : 1_700_000_000_000);
  const unevenness = random.pick([0, 0.1, 0.6]);
  const restlessness = random.pick([0, 0.02, 1]);
  let slotMs = firstMs;
  let st = random.pick([0, firstMs - 1000]);
  return Array.from({ length: count }, (_, i) => {
    const uneven = i > 0 && random.chance(unevenness);
    // Just around a power of two, where one width of field gives way to the next.
    if (uneven && wild) slotMs += 2 ** random.int(1, 36) + random.int(-1, 1);
    const timeMs = slotMs + (uneven && !wild ? random.int(0, Math.min(20, intervalMs - 1)) : 0);
    slotMs += intervalMs;
    if (random.chance(restlessness)) st = timeMs - random.int(1, 2 ** random.int(1, 30));
    return options.startTimes ? { t: String(timeMs), st: String(st) } : { t: String(timeMs) };
  });
}

const ODD_FLOATS = [
  '0',
  '1',
  '8000000000000000',
  '7ff0000000000000',
  '7ff0000000000001',
  'ffffffffffffffff',
];

/** A constant, a counter or a gauge, by the seed. */
export function randomFloats(random: Random, options: SeriesOptions): JsonSample[] {
  let total = random.int(0, 1e6);
  const ordinary = [
    () => floatHex(total),
    () => {
      total += random.chance(0.3) ? 0 : random.int(1, 500);
      return floatHex(total);
    },
    () => floatHex(total * random.next()),
  ];
  const odd = [
    () => random.pick(ODD_FLOATS),
    () => wordHex(randomWord(random, 64) << BigInt(random.int(0, 63))),
  ];
  const next = random.pick(options.wild ? [...ordinary, ...odd] : ordinary);
  return randomTimes(random, options).map((time) => ({
    ...time,
    v: random.chance(options.staleChance ?? 0) ? STALE_HEX : next(),
  }));
}

function randomLayout(random: Random, { custom, wild }: HistogramOptions) {
  const spans = (): Span[] =>
    Array.from({ length: random.int(0, 3) }, (_, i) => ({
      offset: random.int(i === 0 ? -20 : 1, wild ? 2 ** random.int(1, 20) : 20),
      length: random.int(1, 5),
    }));
  if (!custom) {
    const threshold = random.pick([0, 2 ** -128, 0.001, 2 ** -244, 2 ** -243, 1024, 2048]);
    return {
      schema: random.int(-4, 8),
      zeroThreshold: floatHex(threshold),
      positiveSpans: spans(),
      negativeSpans: spans(),
      customValues: [],
    };
  }
  const choices = [-2.5, 0, 0.005, 0.1, 1 / 3, 1.001, 10, 33554.43, 33554.431, 1e12];
  const bounds = choices.filter((bound) => bound === 10 || random.chance(0.6));
  return {
    schema: CUSTOM_BUCKETS_SCHEMA,
    zeroThreshold: '0',
    positiveSpans: [{ offset: 0, length: bounds.length + 1 }],
    negativeSpans: [],
    customValues: bounds.map(floatHex),
  };
}

/** Histograms that Prometheus accepts: the count is that of the buckets, and none is negative. */
export function randomHistograms(random: Random, options: HistogramOptions): JsonSample[] {
  const { float = false, gauge, custom, wild } = options;
  // Leaves room for the sum over every bucket and sample.
  const bits = wild ? 58 - Math.ceil(Math.log2(options.count + 1)) : 6;
  const hex = (count: bigint) => (float ? floatHex(Number(count) / 4) : wordHex(count));
  const buckets = (counts: bigint[]) =>
    counts.map((count, i) => hex(float || i === 0 ? count : count - counts[i - 1]));
  let layout = randomLayout(random, options);
  let counts: bigint[] = [];
  return randomTimes(random, options).map((time) => {
    if (random.chance(options.staleChance ?? 0)) return { ...time, h: staleHistogram(float) };
    const reset = random.chance(options.resetChance ?? 0);
    if (reset && random.chance(0.5)) layout = randomLayout(random, options);
    const positives = bucketCount(layout.positiveSpans);
    const before = reset || gauge ? [] : counts;
    // The zero bucket comes first.
    counts = Array.from({ length: 1 + positives + bucketCount(layout.negativeSpans) }, (_, i) =>
      custom && i === 0 ? 0n : (before[i] ?? 0n) + randomWord(random, bits),
    );
    const count = counts.reduce((sum, each) => sum + each);
    const h: JsonHistogram = {
      ...layout,
      float,
      hint: gauge ? ResetHint.GAUGE : reset ? ResetHint.YES : ResetHint.UNKNOWN,
      count: hex(count),
      zeroCount: hex(counts[0]),
      sum: floatHex(Number(count) * 0.37),
      positive: buckets(counts.slice(1, 1 + positives)),
      negative: buckets(counts.slice(1 + positives)),
    };
    return { ...time, h };
  });
}
