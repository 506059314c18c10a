// FUZZ_ROUNDS sets how many damaged inputs each parser gets.
import assert from 'node:assert/strict';
import { isAscii } from 'node:buffer';
import { test } from 'node:test';
import fc from 'fast-check';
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
import { bitFlip, damaged, overwrite, someBytes } from '../../support/damage.ts';
import { chunksOf, floats, seriesFrame } from '../../support/fake.ts';
import { FUZZ_ROUNDS, forAllAsync } from '../../support/property.ts';
import {
  compress,
  dataChunk,
  encode,
  frame,
  framed,
  splitFrames,
  toTimeSeries,
} from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';
import { randomHistograms } from '../../support/samples.ts';
import { arrivals, isOurs } from './helpers.ts';

/** Bytes that mean something to a varint or a tag. */
const TELLING = [0x00, 0x01, 0x0a, 0x12, 0x7f, 0x80, 0xfc, 0xff];

const size = fc.integer({ min: 1, max: 10 });
const edit = fc.oneof(
  bitFlip,
  overwrite(TELLING, 1),
  overwrite(TELLING, 10),
  fc.record({ insert: someBytes(1, 10) }),
  fc.record({ repeat: size }),
  fc.record({ remove: fc.oneof(size, fc.constant(Infinity)) }),
);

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

function readFrames(body: Uint8Array, split: number) {
  const pieceBytes = 1 + (split % (body.length + 1));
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
    charge: () => {},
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
    let refused = 0;
    const cases = fc.tuple(damaged(corpus, edit), fc.nat());
    await forAllAsync(cases, FUZZ_ROUNDS, async ([input, split]) => {
      try {
        await parse(input, split);
      } catch (error) {
        if (!isOurs(error)) throw error;
        refused++;
      }
    });
    t.diagnostic(`${refused} of ${FUZZ_ROUNDS} were refused`);
    assert.ok(refused > 0 && refused < FUZZ_ROUNDS);
  });
}
