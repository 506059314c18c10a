// FUZZ_ROUNDS sets how many damaged inputs each parser gets.
import assert from 'node:assert/strict';
import { isAscii } from 'node:buffer';
import { test } from 'node:test';
import { openReply } from '../../../src/backend/stream/reply.ts';
import { listChunks } from '../../../src/chunk/scan.ts';
import { decodeLabels, encodeLabels } from '../../../src/model/labels.ts';
import { Samples } from '../../../src/model/samples.ts';
import { bytesOf } from '../../../src/model/series.ts';
import { NO_EDITS } from '../../../src/wire/labels.ts';
import { decodeRequest } from '../../../src/wire/request.ts';
import { SAMPLES_HEADERS } from '../../../src/wire/sampled.ts';
import { uncompress } from '../../../src/wire/snappy.ts';
import { requestMessage } from '../../support/client.ts';
import { chunksOf, floats, seriesFrame } from '../../support/fake.ts';
import {
  compress,
  dataChunk,
  encode,
  frame,
  framed,
  splitFrames,
  toTimeSeries,
} from '../../support/protocol.ts';
import { type Random, seeded } from '../../support/random.ts';
import { randomHistograms } from '../../support/samples.ts';
import { arrivals, isOurs } from './helpers.ts';

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 3000);
/** Bytes that mean something to a varint or a tag. */
const TELLING = [0x00, 0x01, 0x0a, 0x12, 0x7f, 0x80, 0xfc, 0xff];

function damage(random: Random, sound: Uint8Array): Uint8Array {
  const bytes = Array.from(sound);
  for (let left = random.int(1, 3); left > 0; left--) {
    const at = random.int(0, bytes.length);
    const size = random.int(1, 10);
    random.pick([
      () => bytes.splice(at, 1, bytes[at] ^ (1 << random.int(0, 7))),
      () => bytes.splice(at, 1, random.pick(TELLING)),
      () => bytes.fill(random.pick(TELLING), at, at + size),
      () => bytes.splice(at, 0, ...random.bytes(size)),
      () => bytes.splice(at, 0, ...bytes.slice(at, at + size)),
      () => bytes.splice(at, random.pick([size, Infinity])),
    ])();
  }
  return Uint8Array.from(bytes);
}

const labels = { __name__: 'm', job: 'node', zone: 'b' };
const series = [
  floats(labels, 5),
  ...[false, true].map((float) => ({
    labels,
    samples: randomHistograms(seeded(3), { count: 1, float }),
  })),
];
const frames = series.map(({ samples }) => seriesFrame(labels, chunksOf(samples, 2)));
const { payloads } = splitFrames(Buffer.concat(frames));
const sampled = series.map((each) =>
  encode('ReadResponse', { results: [{ timeseries: [toTimeSeries(each)] }] }),
);
const request = requestMessage({ selector: 'm{a=~"b.*",c!="d"}', hints: { func: 'rate' } });

function unsnappy(body: Uint8Array) {
  let announced = -1;
  const { length } = uncompress(body, (size) => {
    announced = size;
  });
  assert.equal(length, announced);
}

function checkLabels(found: Uint8Array) {
  // Damaged text has no one spelling once it is decoded.
  if (isAscii(found)) assert.deepEqual([...encodeLabels([...decodeLabels(found)])], [...found]);
}

function readFrames(body: Uint8Array, random: Random) {
  const pieceBytes = random.int(1, body.length + 1);
  for (const { chunks } of arrivals(body, { pieceBytes, maxFrameBytes: 1024 * 1024 })) {
    const bytes = Buffer.from(bytesOf(chunks));
    assert.ok(
      payloads.some((each) => each.includes(bytes)),
      'damage got through',
    );
  }
}

function readPayload(payload: Uint8Array) {
  for (const { labels, chunks } of arrivals(frame(payload))) {
    checkLabels(labels);
    assert.equal(listChunks([chunks]).length, chunks.count);
  }
}

const samples = new Samples();

function readSampled(message: Uint8Array) {
  const reply = openReply(SAMPLES_HEADERS, {
    samples,
    encodeOptions: { samplesPerChunk: 120, maxBytes: Infinity },
    maxFrameBytes: Infinity,
    hold: () => {},
    isClosed: () => false,
    edits: NO_EDITS,
    onSeries: (each) => checkLabels(each.labels),
  });
  reply.push(Buffer.concat([framed(Buffer.alloc(0)), dataChunk(message, false)]));
  return reply.end();
}

for (const [name, corpus, parse] of [
  ['Snappy blocks', [request, ...sampled].map(compress), unsnappy],
  [
    'Snappy streams',
    sampled.map((each) => Buffer.concat([framed(request), dataChunk(each, false)])),
    unsnappy,
  ],
  ['frames', [Buffer.concat(frames)], readFrames],
  ['streamed series', payloads, readPayload],
  ['SAMPLES answers', sampled, readSampled],
  ['requests', [request], (bytes) => decodeRequest(bytes, { queries: 10, matchers: 10 })],
] as const) {
  test(`damaged ${name} end in a value or in our own error`, async (t) => {
    const random = seeded(name.length);
    let refused = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const input = damage(random, random.pick(corpus));
      try {
        await parse(input, random);
      } catch (cause) {
        if (!isOurs(cause)) throw new Error(`on ${Buffer.from(input).toString('hex')}`, { cause });
        refused++;
      }
    }
    t.diagnostic(`${refused} of ${ROUNDS} were refused`);
    assert.ok(refused > 0 && refused < ROUNDS);
  });
}
