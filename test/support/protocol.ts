// Remote read and write for tests, sharing nothing with src/wire. Chunks go through src/chunk,
// which has Prometheus's own codecs for its oracle.
import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import { decodeChunk } from '../../src/chunk/decode.ts';
import {
  fromSamples,
  type JsonSample,
  type JsonSeries,
  STALE_HEX,
  scratchSamples,
  staleHistogram,
} from './samples.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Label { string name = 1; string value = 2; }
  message Sample { fixed64 value = 1; int64 timestamp = 2; }
  message Span { sint32 offset = 1; uint32 length = 2; }
  message Histogram {
    oneof count { uint64 count_int = 1; fixed64 count_float = 2; }
    fixed64 sum = 3; sint32 schema = 4; fixed64 zero_threshold = 5;
    oneof zero_count { uint64 zero_count_int = 6; fixed64 zero_count_float = 7; }
    repeated Span negative_spans = 8; repeated sint64 negative_deltas = 9; repeated fixed64 negative_counts = 10;
    repeated Span positive_spans = 11; repeated sint64 positive_deltas = 12; repeated fixed64 positive_counts = 13;
    int32 reset_hint = 14; int64 timestamp = 15; repeated fixed64 custom_values = 16;
  }
  message TimeSeries { repeated Label labels = 1; repeated Sample samples = 2; repeated Histogram histograms = 4; }
  message WriteRequest { repeated TimeSeries timeseries = 1; }
  message ReadResponse { repeated WriteRequest results = 1; }
  message Chunk { int64 min_ms = 1; int64 max_ms = 2; int32 encoding = 3; bytes data = 4; }
  message ChunkedSeries { repeated Label labels = 1; repeated Chunk chunks = 2; }
  message ChunkedReadResponse { repeated ChunkedSeries chunked_series = 1; int64 query_index = 2; }
  message Matcher { int32 type = 1; string name = 2; string value = 3; }
  message Hints { int64 step_ms = 1; string func = 2; int64 start_ms = 3; int64 end_ms = 4; }
  message Query { int64 start_ms = 1; int64 end_ms = 2; repeated Matcher matchers = 3; Hints hints = 4; }
  message ReadRequest { repeated Query queries = 1; repeated int32 accepted_response_types = 2; }
`);

export const STREAMED_TYPE =
  'application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse';
export const OPERATORS = ['=', '!=', '=~', '!~'];

export function encode(type: string, message: object): Uint8Array {
  const of = root.lookupType(type);
  return of.encode(of.fromObject(message)).finish();
}

/** 64-bit fields come as decimal strings. */
export function decode(type: string, bytes: Uint8Array) {
  const of = root.lookupType(type);
  return of.toObject(of.decode(bytes), { longs: String, defaults: true, oneofs: true });
}

export const compress = (bytes: Uint8Array): Buffer => Buffer.from(snappy.compress(bytes));
export const uncompress = (bytes: Uint8Array): Uint8Array => snappy.uncompress(bytes);

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

export function crc32c(bytes: Uint8Array) {
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = CRC_TABLE[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

export function frame(payload: Uint8Array) {
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32c(payload));
  return Buffer.concat([
    protobuf.Writer.create().uint32(payload.length).finish(),
    checksum,
    payload,
  ]);
}

/** The payloads of the sound frames at the start of a body, and the bytes that are left. */
export function splitFrames(body: Buffer) {
  const payloads: Buffer[] = [];
  let at = 0;
  while (at + 5 <= body.length) {
    const reader = new protobuf.Reader(body.subarray(at));
    const size = reader.uint32();
    const start = at + reader.pos + 4;
    const payload = body.subarray(start, start + size);
    if (start + size > body.length || body.readUInt32BE(start - 4) !== crc32c(payload)) break;
    payloads.push(payload);
    at = start + size;
  }
  return { payloads, rest: body.subarray(at) };
}

const ASCII = /^[ -~]*$/;

/** The order of the UTF-8 bytes. Encoding every name would take much of the tests' time. */
export function compareText(a: string, b: string) {
  if (ASCII.test(a) && ASCII.test(b)) return Number(a > b) - Number(a < b);
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export function labelList(labels: JsonSeries['labels']) {
  return Object.keys(labels)
    .sort(compareText)
    .map((name) => ({ name, value: labels[name] }));
}

export function labelObject(list): Record<string, string> {
  return Object.fromEntries(list.map(({ name, value }) => [name, value]));
}

/** Prometheus's order of label sets. */
export function compareLabelSets(a: JsonSeries['labels'], b: JsonSeries['labels']) {
  const [left, right] = [labelList(a), labelList(b)];
  for (let i = 0; i < Math.min(left.length, right.length); i++) {
    if (left[i].name !== right[i].name) return compareText(left[i].name, right[i].name);
    if (left[i].value !== right[i].value) return compareText(left[i].value, right[i].value);
  }
  return left.length - right.length;
}

const unsigned = (hex: string) => BigInt(`0x${hex}`).toString();
const signed = (hex: string) => BigInt.asIntN(64, BigInt(`0x${hex}`)).toString();
const hex = (decimal = '0') => BigInt.asUintN(64, BigInt(decimal)).toString(16);

function histogramMessage(t: string, h) {
  const [kind, buckets, convert] = h.float
    ? ['Float', 'Counts', unsigned]
    : ['Int', 'Deltas', signed];
  return {
    timestamp: t,
    [`count${kind}`]: unsigned(h.count),
    [`zeroCount${kind}`]: unsigned(h.zeroCount),
    [`positive${buckets}`]: h.positive.map(convert),
    [`negative${buckets}`]: h.negative.map(convert),
    sum: unsigned(h.sum),
    schema: h.schema,
    zeroThreshold: unsigned(h.zeroThreshold),
    positiveSpans: h.positiveSpans,
    negativeSpans: h.negativeSpans,
    customValues: h.customValues.map(unsigned),
    resetHint: h.hint,
  };
}

function histogramSample(message): JsonSample {
  const float = message.count === 'countFloat';
  if (hex(message.sum) === STALE_HEX) return { t: message.timestamp, h: staleHistogram(float) };
  const [kind, buckets] = float ? ['Float', 'Counts'] : ['Int', 'Deltas'];
  const h = {
    float,
    hint: message.resetHint,
    schema: message.schema,
    zeroThreshold: hex(message.zeroThreshold),
    positiveSpans: message.positiveSpans,
    negativeSpans: message.negativeSpans,
    customValues: message.customValues.map((word) => hex(word)),
    count: hex(message[`count${kind}`]),
    zeroCount: hex(message[`zeroCount${kind}`]),
    sum: hex(message.sum),
    positive: message[`positive${buckets}`].map((word) => hex(word)),
    negative: message[`negative${buckets}`].map((word) => hex(word)),
  };
  return { t: message.timestamp, h };
}

export function toTimeSeries({ labels, samples }: JsonSeries) {
  return {
    labels: labelList(labels),
    samples: samples
      .filter(({ h }) => !h)
      .map(({ t, v = '0' }) => ({ timestamp: t, value: unsigned(v) })),
    histograms: samples.filter(({ h }) => h).map(({ t, h }) => histogramMessage(t, h)),
  };
}

/** The body of a remote write. */
export const writeBody = (series: readonly JsonSeries[]) =>
  compress(encode('WriteRequest', { timeseries: series.map(toTimeSeries) }));

export function fromTimeSeries({ labels, samples, histograms }): JsonSeries {
  const floats = samples.map(({ timestamp, value }) => ({ t: timestamp, v: hex(value) }));
  const all = [...floats, ...histograms.map(histogramSample)];
  // Sorting one kind alone would hide disorder in it.
  if (floats.length > 0 && histograms.length > 0) all.sort((a, b) => Number(a.t) - Number(b.t));
  return { labels: labelObject(labels), samples: all };
}

export function samplesOfChunks(chunks): JsonSample[] {
  const samples = scratchSamples();
  for (const chunk of chunks) decodeChunk({ ...chunk, fresh: false }, samples);
  return fromSamples(samples);
}

/** What a body in Snappy's framing format begins with. */
export const IDENTIFIER = Buffer.from('ff060000734e61507059', 'hex');

/** A chunk of Snappy's framing format. */
export function snappyChunk(type: number, body: Uint8Array) {
  const header = Buffer.of(type, 0, 0, 0);
  header.writeUIntLE(body.length, 1, 3);
  return Buffer.concat([header, body]);
}

export function dataChunk(data: Uint8Array, compressed = true) {
  const crc = crc32c(data);
  const masked = Buffer.alloc(4);
  masked.writeUInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0);
  return snappyChunk(
    compressed ? 0 : 1,
    Buffer.concat([masked, compressed ? compress(data) : data]),
  );
}

export function framed(data: Uint8Array) {
  const chunks = [IDENTIFIER];
  for (let at = 0; at < data.length; at += 65_536)
    chunks.push(dataChunk(data.subarray(at, at + 65_536)));
  return Buffer.concat(chunks);
}
