import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { FormatError } from '../../../src/model/errors.ts';
import { ResetHint } from '../../../src/model/histogram.ts';
import { Encoding } from '../../../src/model/series.ts';
import { decode, decodeAll, encode, scan, verdictOn } from '../../support/chunks.ts';
import { anySeed, forAll } from '../../support/property.ts';
import { seeded } from '../../support/random.ts';
import {
  floatHex,
  floatSample,
  type JsonHistogram,
  type JsonSample,
  randomFloats,
  randomHistograms,
  sampleCount,
  staleHistogram,
  withoutHints,
  wordHex,
} from '../../support/samples.ts';

function steady(count: number, value: (i: number) => number): JsonSample[] {
  return Array.from({ length: count }, (_, i) => floatSample(i * 15_000, value(i)));
}

const timed = (histograms: JsonHistogram[]) => histograms.map((h, i) => ({ t: String(i), h }));

for (const [count, samplesPerChunk, want] of [
  [0, 120, []],
  [120, 120, [120]],
  [121, 120, [61, 60]],
  [241, 120, [81, 80, 80]],
  [3, 1, [1, 1, 1]],
  [65535, 65535, [65535]],
  [140_000, 65535, [46667, 46667, 46666]],
] as const) {
  test(`encodes ${count} samples at ${samplesPerChunk} a chunk as [${want}]`, () => {
    const series = steady(count, (i) => i >> 6);
    const chunks = encode(series, { samplesPerChunk });
    assert.deepEqual(chunks.map(sampleCount), want);
    assert.deepEqual(decode(chunks), series);
  });
}

test('leaves no runt where the bytes bind', () => {
  const random = seeded(1);
  const floats = steady(400, random.next);
  const histograms = randomHistograms(random, { count: 400, custom: true });
  for (const series of [floats, histograms]) {
    for (let count = 150; count <= 400; count += 7) {
      const chunks = encode(series.slice(0, count), { maxBytes: 512 });
      const counts = chunks.map(sampleCount);
      assert.ok(chunks.length > 1 && chunks.every(({ data }) => data.length <= 512));
      assert.ok(Math.min(...counts) >= Math.floor(Math.max(...counts) / 2), `${counts}`);
    }
  }
});

test('a chunk may be exactly as large as allowed', () => {
  const series = steady(50, Math.sqrt);
  const maxBytes = encode(series)[0].data.length;
  assert.deepEqual(encode(series, { maxBytes }).map(sampleCount), [50]);
  assert.deepEqual(encode(series, { maxBytes: maxBytes - 1 }).map(sampleCount), [25, 25]);
});

test('a sample that is too large gets a chunk to itself', () => {
  for (const series of [steady(3, Math.sqrt), randomHistograms(seeded(1), { count: 3 })]) {
    assert.deepEqual(encode(series, { maxBytes: 1 }).map(sampleCount), [1, 1, 1]);
  }
});

test('refuses a length that a header cannot hold', () => {
  for (const samplesPerChunk of [0, 1.5, 65536]) {
    assert.throws(() => encode(steady(3, Math.sqrt), { samplesPerChunk }), RangeError);
  }
});

test('keeps NaN payloads and the sign of zero', () => {
  const values = [
    '7ff0000000000002',
    '7ff0000000000001',
    'fff8000000000123',
    '8000000000000000',
    '0',
  ];
  const series = values.map((v, i) => ({ t: String(i - 3), v }));
  assert.deepEqual(decode(encode(series)), series);
});

test('keeps times across the whole safe range', () => {
  const times = [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER - 1, Number.MAX_SAFE_INTEGER];
  for (const series of [steady(3, Math.sqrt), randomHistograms(seeded(1), { count: 3 })]) {
    const moved = series.map((sample, i) => ({ ...sample, t: String(times[i]) }));
    assert.deepEqual(withoutHints(decode(encode(moved))), moved);
  }
});

test('encodes only the samples at the given indexes, wherever they lie', () => {
  const series = [30, 10, 99, 20].map((timeMs) => floatSample(timeMs, timeMs));
  assert.deepEqual(decode(encode(series, {}, [1, 3, 0])), [series[1], series[3], series[0]]);
});

test('small chunks are plain views of a shared buffer', () => {
  const chunks = encode(steady(100, Math.sqrt), { samplesPerChunk: 2 });
  assert.ok(new Set(chunks.map(({ data }) => data.buffer)).size <= 2);
  assert.ok(chunks.every(({ data, fresh }) => data.constructor === Uint8Array && fresh));
});

test('a series may switch between floats and both kinds of histogram', () => {
  const random = seeded(1);
  const series = [
    ...randomFloats(random, { count: 3, startMs: 0 }),
    ...randomHistograms(random, { count: 3, startMs: 1e6 }),
    ...randomHistograms(random, { count: 3, startMs: 2e6, float: true }),
    { t: '2500000', h: staleHistogram(false) },
    floatSample(3e6, 'stale'),
  ];
  const chunks = encode(series);
  const { XOR, HISTOGRAM, FLOAT_HISTOGRAM } = Encoding;
  assert.deepEqual(
    chunks.map(({ encoding }) => encoding),
    [XOR, HISTOGRAM, FLOAT_HISTOGRAM, HISTOGRAM, XOR],
  );
  assert.deepEqual(withoutHints(decode(chunks)), series);
});

for (const float of [false, true]) {
  const hex = (count: number) => (float ? floatHex(count) : wordHex(BigInt(count)));
  const buckets = (a: number, b: number) => [hex(a), hex(float ? b : b - a)];
  const spans = (offset: number) => [{ offset, length: 2 }];
  const same: JsonHistogram = {
    ...staleHistogram(float),
    positiveSpans: spans(0),
    negativeSpans: spans(0),
    count: hex(50),
    zeroCount: hex(5),
    sum: floatHex(9),
    positive: buckets(5, 5),
    negative: buckets(5, 5),
  };
  const but = (change: Partial<JsonHistogram>) => ({ ...same, ...change });
  const custom = (bound: number) => but({ schema: -53, customValues: [floatHex(bound)] });
  const gauge = but({ hint: ResetHint.GAUGE });
  const reset = but({ hint: ResetHint.YES });
  const noReset = but({ hint: ResetHint.NO });
  const stale = staleHistogram(float);

  // A letter for each sample's hint (Unknown, Yes, No, Gauge), and a space between chunks.
  // biome-ignore format: a line for each case
  const cases: [string, JsonHistogram[], string, number[]?][] = [
    ['equal layouts share a chunk', [same, same, same], 'UNN'],
    ['the count falls', [same, but({ count: hex(49) })], 'U U'],
    ['the zero count falls', [same, but({ zeroCount: hex(4) })], 'U U'],
    ['a positive bucket falls', [same, but({ positive: buckets(9, 4) })], 'U U'],
    ['a negative bucket falls', [same, but({ positive: buckets(9, 9), negative: buckets(4, 5) })], 'U U'],
    ['only a difference between buckets falls', [same, but({ positive: buckets(9, 5) })], 'UN'],
    ['only the sum falls', [same, but({ sum: floatHex(1) })], 'UN'],
    ['the schema changes', [same, but({ schema: 1 })], 'U U'],
    ['the threshold changes', [same, but({ zeroThreshold: floatHex(1) })], 'U U'],
    ['a span moves', [same, but({ negativeSpans: spans(1) })], 'U U'],
    ['a bound changes', [custom(1), custom(1), custom(2)], 'UN U'],
    ['a hinted reset', [same, reset, same], 'U YN'],
    ['a hinted reset comes first', [reset, same], 'UN'],
    ['a hinted reset after a switch', [same, same, reset], 'U U', [0, 2]],
    ['a switch of replica', [noReset, noReset, noReset, noReset], 'U UN', [0, 2, 3]],
    ['a gauge may fall and switch', [gauge, gauge, { ...gauge, count: hex(1) }], 'GG', [0, 2]],
    ['gauge and counter alternate', [same, gauge, same], 'U G U'],
    ['a marker ends its chunk', [same, stale, noReset], 'UN U'],
    ['a marker ends a gauge chunk', [gauge, stale, gauge], 'GG G'],
    ['a marker comes first', [stale, stale, same], 'U U U'],
  ];
  for (const [name, histograms, want, indexes] of cases) {
    test(`${float ? 'float' : 'integer'} histograms: ${name}`, () => {
      const chunks = encode(timed(histograms), {}, indexes);
      const hints = chunks.map((chunk) =>
        decodeAll([chunk])
          .histograms.map((h) => h && 'UYNG'[h.hint])
          .join(''),
      );
      assert.equal(hints.join(' '), want);
      assert.ok(
        chunks.every(({ data }) => data[2] !== 0x40),
        'a header says "no reset"',
      );
    });
  }

  test(`${float ? 'float' : 'integer'} histograms: a backend's "reset" is not believed`, () => {
    const [, chunk] = encode(timed([same, reset]));
    assert.equal(decode([{ ...chunk, fresh: false }])[0].h?.hint, ResetHint.UNKNOWN);
  });

  test(`${float ? 'float' : 'integer'} histograms: refuses what no chunk can hold`, () => {
    for (const bad of [
      but({ schema: 99 }),
      but({ positive: [] }),
      but({ positiveSpans: [{ offset: 0, length: 2 ** 31 }] }),
      but({ positiveSpans: spans(2 ** 31) }),
    ]) {
      assert.throws(() => encode(timed([same, bad])), FormatError);
    }
  });
}

test('integer counts are exact and unsigned over all 64 bits', () => {
  const counts = ['1', '7fffffffffffffff', '8000000000000001', 'ffffffffffffffff'];
  const series = timed(
    counts.map((count) => ({ ...staleHistogram(false), sum: '0', count, zeroCount: count })),
  );
  const chunks = encode(series);
  assert.equal(chunks.length, 1);
  assert.deepEqual(withoutHints(decode(chunks)), series);
});

test('a histogram chunk may hold more fields than the WebAssembly module hands over at once', () => {
  const wide = (i: number): JsonHistogram => ({
    ...staleHistogram(false),
    sum: '0',
    positiveSpans: [{ offset: 0, length: 30_000 }],
    positive: Array(30_000).fill(String(i)),
  });
  const series = timed([...Array.from({ length: 9 }, (_, i) => wide(i)), staleHistogram(false)]);
  const chunks = encode(series);
  assert.equal(chunks.length, 1);
  assert.deepEqual(withoutHints(decode(chunks)), series);
});

const anySeries = (generate: typeof randomHistograms, maxCount: number) =>
  fc
    .record({
      seed: anySeed,
      count: fc.integer({ min: 1, max: maxCount }),
      staleChance: fc.constantFrom(0, 0.1),
      float: fc.boolean(),
      gauge: fc.constantFrom(false, false, true),
      custom: fc.constantFrom(false, false, true),
    })
    .map(({ seed, ...shape }) =>
      generate(seeded(seed), { ...shape, wild: true, resetChance: 0.05 }),
    );

test('any series comes back unchanged, in chunks within the limits', () => {
  const cases = fc.tuple(
    fc.oneof(anySeries(randomFloats, 300), anySeries(randomHistograms, 40)),
    fc.record({
      samplesPerChunk: fc.integer({ min: 1, max: 150 }),
      maxBytes: fc.constantFrom(Infinity, 300, 40),
    }),
  );
  forAll(cases, 300, ([series, options]) => {
    const chunks = encode(series, options);
    let at = 0;
    for (const chunk of chunks) {
      const count = sampleCount(chunk);
      const held = series.slice(at, at + count);
      at += count;
      assert.ok(count <= options.samplesPerChunk);
      assert.ok(count === 1 || chunk.data.length <= options.maxBytes);
      assert.deepEqual([`${chunk.minMs}`, `${chunk.maxMs}`], [held[0].t, held[count - 1].t]);
      assert.deepEqual(scan(chunk), verdictOn(chunk, held));
    }
    assert.deepEqual(withoutHints(decode(chunks)), withoutHints(series));
  });
});
