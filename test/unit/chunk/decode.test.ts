import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeChunk } from '../../../src/chunk/decode.ts';
import { FormatError, LimitError } from '../../../src/model/errors.ts';
import { Samples } from '../../../src/model/samples.ts';
import { type Chunk, Encoding } from '../../../src/model/series.ts';
import { MAX_BUCKETS, MAX_CHUNK_BYTES } from '../../../src/wasm/abi.ts';
import { decode, decodeAll, encode, scan, scanAsStated, unbounded } from '../../support/chunks.ts';
import { seeded } from '../../support/random.ts';
import { floatSample, fromSamples, randomFloats, randomHistograms } from '../../support/samples.ts';

const { XOR, XOR2, HISTOGRAM, FLOAT_HISTOGRAM } = Encoding;

function bits(value: number | bigint, width: number): string {
  return BigInt.asUintN(width, BigInt(value)).toString(2).padStart(width, '0');
}

function uvarint(value: bigint): string {
  return value < 128n ? bits(value, 8) : bits(value | 128n, 8) + uvarint(value >> 7n);
}

const varint = (value: bigint) => uvarint(value < 0n ? -2n * value - 1n : 2n * value);
const varbit = (value: number | bigint) => `11111111${bits(value, 64)}`;

/** A chunk from its count and the bits behind it; spaces are for the reader. */
function drawn(encoding: number, count: number, drawing: string): Chunk {
  const flags = encoding === XOR ? '' : bits(0, 8);
  const bytes = `${bits(count, 16)}${flags}${drawing}`.replaceAll(' ', '').match(/.{1,8}/g) ?? [];
  return unbounded(
    encoding,
    Uint8Array.from(bytes, (byte) => Number.parseInt(byte.padEnd(8, '0'), 2)),
  );
}

const LAST_MS = 2n ** 53n - 1n;
const ZERO = bits(0, 64);
const first = (timeMs: bigint) => `${varint(timeMs)} ${ZERO}`;
/** A first sample at 0, and the gap of 10 to the second. */
const START = `${first(0n)} ${uvarint(10n)}`;
const TOO_WIDE = `${bits(31, 5)} ${bits(34, 6)} ${bits(1, 34)}`;
const NO_THRESHOLD = bits(0, 8);
const NO_BUCKETS = `${NO_THRESHOLD} 0 0 0`;
const oneSpan = (length: number, offset = 0) => `10 001 ${varbit(length)} ${varbit(offset)}`;

// biome-ignore format: a line for each case
const corrupt: [string, Chunk, RegExp][] = [
  ['a count with no samples behind it', drawn(XOR, 65535, ''), /XOR chunk ends early/],
  ['set bits in the padding', drawn(XOR, 2, `${START} 0 0000001`), /left over/],
  ['a window past 64 bits', drawn(XOR, 2, `${START} 11 ${TOO_WIDE}`), /bit window/],
  ['the same in XOR2', drawn(XOR2, 2, `${START} 110 ${TOO_WIDE}`), /bit window/],
  ['the same in a sum', drawn(HISTOGRAM, 2, `${NO_BUCKETS} 000 ${ZERO} 000 11 ${TOO_WIDE}`), /bit window/],
  ['a negative first gap', drawn(XOR, 2, `${first(0n)} ${uvarint(2n ** 64n - 1n)} 0`), /backwards/],
  ['a negative later gap', drawn(XOR, 3, `${START} 0 10 ${bits(-11, 14)} 0`), /backwards/],
  ['the same in XOR2', drawn(XOR2, 3, `${START} 0 110 ${bits(-11, 13)} 0`), /backwards/],
  ['the same in histograms', drawn(HISTOGRAM, 2, `${NO_BUCKETS} 000 ${ZERO} ${varbit(-1)} 000`), /backwards/],
  ['a first time too early', drawn(XOR, 1, first(-LAST_MS - 1n)), /2\^53/],
  ['a first time too late', drawn(XOR2, 1, first(LAST_MS + 1n)), /2\^53/],
  ['a steady span past the end of time', drawn(XOR, 4, `${first(LAST_MS - 2n)} ${uvarint(1n)} 0 00 00`), /2\^53/],
  ['gaps that would wrap 64 bits', drawn(XOR, 5, `${first(0n)} ${uvarint(2n ** 62n)} 0 00 00 00`), /2\^53/],
  ['smaller ones, many times', drawn(XOR, 2049, `${first(0n)} ${uvarint(2n ** 53n)} 0 ${'00'.repeat(2047)}`), /2\^53/],
  ['an endless varint', drawn(XOR, 1, '1'.repeat(200)), /varint/],
  ['an unknown schema', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} ${varbit(53)} 00 000 ${ZERO}`), /schema 53/],
  ['a schema that is 0 in 32 bits', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} ${varbit(2 ** 32)} 00 000 ${ZERO}`), /schema/],
  ['2^60 spans', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} 0 ${varbit(2n ** 60n)}`), /spans/],
  ['2^32 buckets', drawn(FLOAT_HISTOGRAM, 1, `${NO_THRESHOLD} 0 ${oneSpan(2 ** 32)} 0`), /buckets/],
  ['too many buckets in all', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} 0 ${oneSpan(MAX_BUCKETS)} ${oneSpan(1)}`), /buckets/],
  ['an offset past 32 bits', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} 0 ${oneSpan(1, 2 ** 31)} 0`), /offset/],
  ['2^40 bounds', drawn(HISTOGRAM, 1, `${NO_THRESHOLD} ${varbit(-53)} 00 ${varbit(2 ** 40)}`), /bounds/],
  ['a sample before its bounds', { ...drawn(XOR, 2, `${START} 0`), minMs: 1 }, /from 0 to 10, outside/],
  ['a sample after its bounds', { ...drawn(XOR, 2, `${START} 0`), maxMs: 9 }, /from 0 to 10, outside/],
  ['an unknown encoding', drawn(7, 0, ''), /unknown encoding 7/],
  ['no encoding', drawn(0, 0, ''), /unknown encoding 0/],
  ['a giant', unbounded(XOR, new Uint8Array(MAX_CHUNK_BYTES + 1)), /over the 16777216 allowed/],
];
for (const [name, chunk, message] of corrupt) {
  test(`refuses ${name}`, () => {
    const named = (error: unknown) => error instanceof FormatError && message.test(error.message);
    const samples = new Samples();
    const isBounded = chunk.minMs > -Infinity || chunk.maxMs < Infinity;
    const stated = { ...chunk, minMs: Math.max(0, chunk.minMs), maxMs: Math.min(10, chunk.maxMs) };
    assert.equal(isBounded ? scanAsStated(stated) : scan(chunk), undefined);
    assert.throws(() => decodeChunk(chunk, samples), named);
    assert.equal(samples.length, 0);
  });
}

test('allows equal times', () => {
  const chunk = drawn(XOR, 3, `${START} 0 10 ${bits(-10, 14)} 0`);
  assert.deepEqual(scan(chunk), { count: 3, lastMs: 10, minGapMs: 0, maxGapMs: 10, stale: false });
});

test('takes a window that was never announced for the whole word', () => {
  const [, second] = decode([drawn(XOR, 2, `${START} 10 ${bits(2n ** 63n + 1n, 64)}`)]);
  assert.equal(second.v, '8000000000000001');
});

test('tightens the bounds to the samples, and leaves those of an empty chunk', () => {
  const full = { ...drawn(XOR, 2, `${START} 0`), minMs: -5, maxMs: 50 };
  const empty = { ...drawn(XOR, 0, ''), minMs: -5, maxMs: 50 };
  decode([full, empty]);
  assert.deepEqual([full.minMs, full.maxMs, empty.minMs, empty.maxMs], [0, 10, -5, 50]);
});

test('appends behind what is there, growing the columns', () => {
  const series = randomFloats(seeded(1), { count: 3000 });
  const samples = new Samples();
  samples.push(-1, 7);
  for (const chunk of encode(series, { samplesPerChunk: 700 })) decodeChunk(chunk, samples);
  assert.deepEqual(fromSamples(samples), [floatSample(-1, 7), ...series]);
});

test('the histograms of a chunk share one layout', () => {
  const { histograms } = decodeAll(encode(randomHistograms(seeded(1), { count: 5 })));
  assert.equal(new Set(histograms.map((histogram) => histogram?.layout)).size, 1);
});

test('a chunk that swells when decoded is refused by the budget part of the way', () => {
  const start = `${NO_THRESHOLD} 0 ${oneSpan(MAX_BUCKETS)} 0 000 ${ZERO}`;
  const chunk = drawn(HISTOGRAM, 20, start + '0'.repeat(20 * MAX_BUCKETS + 19 * 4));
  assert.equal(scan(chunk)?.count, 20);
  const samples = new Samples((bytes) => {
    if (bytes > 2 ** 21) throw new LimitError('memory', 'too much');
  });
  assert.throws(() => decodeChunk(chunk, samples), LimitError);
  assert.equal(samples.length, 3);
});
