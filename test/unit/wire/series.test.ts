// Series in both response types, against the tests' own protobuf.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeLabels, encodeLabels } from '../../../src/model/labels.ts';
import { Samples } from '../../../src/model/samples.ts';
import { joinChunks, splitEncoded, writeFrames } from '../../../src/wire/chunked.ts';
import { Reader, varintSize, Writer } from '../../../src/wire/protobuf.ts';
import { readSampledResponse, SampledResponse } from '../../../src/wire/sampled.ts';
import { floats } from '../../support/fake.ts';
import {
  compress,
  decode,
  encode,
  frame,
  fromTimeSeries,
  splitFrames,
  toTimeSeries,
  uncompress,
} from '../../support/protocol.ts';
import { floatSample, fromSamples, toSamples } from '../../support/samples.ts';
import { arrivals, hex } from './helpers.ts';

const { MAX_SAFE_INTEGER: MAX } = Number;
const labels = encodeLabels([['__name__', 'm']]);

function labelsIn(payload: Uint8Array) {
  return arrivals(frame(payload)).map((each) => [...decodeLabels(each.labels)].join(' '));
}

function withLabels(text: string) {
  const list = text.split(' ').map((pair) => pair.split(','));
  return encode('ChunkedReadResponse', {
    chunkedSeries: [{ labels: list.map(([name, value]) => ({ name, value })) }],
  });
}

test('varints are exact over all the safe integers', () => {
  for (const value of [0, 127, 128, 2 ** 31, 2 ** 32, 2 ** 35, MAX, -1, -(2 ** 32), -MAX]) {
    const writer = new Writer(0);
    writer.reserve(11);
    writer.field(8, value);
    const bytes = writer.take();
    assert.equal(decode('Chunk', bytes).minMs, String(value));
    assert.equal(bytes.length, 1 + varintSize(value));
    assert.equal(new Reader(bytes, 1, bytes.length).varint(), value);
  }
});

for (const [name, payload, want] of [
  ['sorted labels', withLabels('a,1 b,2'), ['a,1 b,2']],
  ['unsorted labels', withLabels('b,2 a,1'), ['a,1 b,2']],
  ['an empty value', withLabels('a, b,2'), ['b,2']],
  ['a value before its name', hex('0a08 0a06 120131 0a0161'), ['a,1']],
  ['a label behind a chunk', hex('0a0c 12021801 0a06 0a0161 120131'), ['a,1']],
  ['unknown fields', hex('7801 0a0c 0a08 0a0161 120131 7801 7801'), ['a,1']],
  ['two series', Buffer.concat([withLabels('a,1'), withLabels('a,2')]), ['a,1', 'a,2']],
] as const) {
  test(`a frame may have ${name}`, () => assert.deepEqual(labelsIn(payload), want));
}

const endless = Array.from({ length: 10_001 }, (_, i) => `l${i},1`).join(' ');

for (const [name, payload, cause] of [
  ['a label twice', withLabels('a,1 a,2'), /same label twice/],
  ['a label with no name', withLabels(',1'), /no name/],
  ['endless unsorted labels', withLabels(endless), /more than 10000 labels/],
  ['an unknown encoding', hex('0a04 12021809'), /unknown encoding 9/],
  ['another query', hex('1001'), /query that was not sent/],
  ['a field past its end', hex('0a05 1202'), /past the end/],
] as const) {
  test(`a frame may not have ${name}`, () => assert.throws(() => labelsIn(payload), cause));
}

const large = Array(51).fill({
  encoding: 1,
  minMs: -5,
  maxMs: MAX,
  data: new Uint8Array(1e6),
  fresh: false,
});

for (const [form, make] of [
  ['chunks', () => large],
  ['joined encoded chunks', () => splitEncoded(joinChunks(large, new Writer(0)))],
] as const) {
  test(`a series of ${form} is split over frames only at Prometheus's limit of 50 MB`, () => {
    const writer = new Writer(0);
    writeFrames(writer, [{ labels, chunks: make() }], 3);
    const frames = splitFrames(Buffer.from(writer.take())).payloads.map((each) =>
      decode('ChunkedReadResponse', each),
    );
    assert.deepEqual(
      frames.map(({ queryIndex, chunkedSeries: [{ chunks }] }) => [
        queryIndex,
        chunks.length,
        chunks[0].minMs,
      ]),
      [
        ['3', 49, '-5'],
        ['3', 2, '-5'],
      ],
    );
  });
}

const odd = {
  labels: { __name__: 'm' },
  samples: [floatSample(-1, -0), floatSample(0, 0), floatSample(MAX, 'stale')],
};

test('a SAMPLES answer holds each result, and accounts for what it keeps', () => {
  const results = [[odd], [], [floats({ __name__: 'm' }, 50_000), odd]];
  let held = 0;
  const response = new SampledResponse((bytes) => {
    held += bytes;
  });
  for (const result of results) {
    for (const { samples } of result) response.add(labels, toSamples(samples));
    response.endResult();
  }
  const body = Buffer.concat(response.finish());
  const answer = decode('ReadResponse', uncompress(body)).results;
  assert.deepEqual(
    answer.map(({ timeseries }) => timeseries.map(fromTimeSeries)),
    results,
  );
  assert.ok(body.length < 1.2 * compress(uncompress(body)).length);
  assert.ok(held >= body.length && held < body.length + 256 * 1024, `${held} for ${body.length}`);
});

test('times are exact in SAMPLES where their varints change size or carry', () => {
  const edges = [
    -(2 ** 41),
    0,
    2 ** 28,
    2 ** 35,
    2 ** 35 + 2 ** 28,
    6669 * 2 ** 28,
    2 ** 42,
    2 ** 52,
  ];
  const times = edges.flatMap((edge) =>
    [-(2 ** 21), -129, -1, 0, 1, 128, 2 ** 21].map((by) => edge + by),
  );
  const series = { labels: { __name__: 'm' }, samples: times.map((ms, i) => floatSample(ms, i)) };
  const response = new SampledResponse(() => {});
  response.add(labels, toSamples(series.samples));
  response.endResult();
  const { results } = decode('ReadResponse', uncompress(Buffer.concat(response.finish())));
  assert.deepEqual(results[0].timeseries.map(fromTimeSeries), [series]);
});

test("a backend's SAMPLES are read to the bit, and must be one result", () => {
  const result = { timeseries: [toTimeSeries(odd)] };
  const samples = new Samples();
  const readAll = (...results: object[]) => [
    ...readSampledResponse(encode('ReadResponse', { results }), samples),
  ];
  assert.equal(readAll(result).length, 1);
  assert.deepEqual(fromSamples(samples), odd.samples);
  assert.throws(() => readAll(), /0 results/);
  assert.throws(() => readAll(result, result), /2 results/);
});
