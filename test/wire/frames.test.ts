import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FrameReader, UNFINISHED_FRAME } from '../../src/wire/frames.ts';
import { frame } from '../support/protocol.ts';
import { seeded } from '../support/random.ts';
import { hex } from './helpers.ts';

function payloadsOf(body: Buffer, pieceBytes = body.length) {
  const payloads: Buffer[] = [];
  const reader = new FrameReader(20_000, (bytes, start, end) =>
    payloads.push(Buffer.from(bytes.subarray(start, end))),
  );
  for (let at = 0; at < body.length; at += pieceBytes)
    reader.push(body.subarray(at, at + pieceBytes));
  reader.end();
  return payloads;
}

test('frames come out the same however the body is split', () => {
  const payloads = [1, 127, 128, 16_384, 20_000, 5].map((size) =>
    Buffer.from(seeded(size).bytes(size)),
  );
  const body = Buffer.concat(payloads.map(frame));
  for (const size of [1, 2, 3, 7, 133, 1024, 16_390, body.length])
    assert.deepEqual(payloadsOf(body, size), payloads);
});

test('a cut at any byte inside a frame is an error', () => {
  const body = frame(Buffer.alloc(200, 1));
  for (let end = 1; end < body.length; end++)
    assert.throws(() => payloadsOf(body.subarray(0, end)), /ends inside a frame/);
});

for (const [name, bytes, cause] of [
  ['a wrong checksum', hex('01 00000000 61'), /fails its checksum/],
  ['zeros', Buffer.alloc(10), /is empty/],
  ['a length without end', Buffer.alloc(12, 0x80), /absurd length/],
  ['a length over the limit', hex('a19c01'), /20001 bytes.*limits\.frame_bytes/],
  ['a short error text', Buffer.from('query timed out\n'), /the text "query timed out"/],
  ['a long error text', Buffer.from('too many samples '.repeat(20)), /the text "too many samples/],
  ['our own unfinished frame', UNFINISHED_FRAME, /ends inside a frame/],
] as const) {
  test(`after a sound frame, ${name} is an error`, () => {
    const body = Buffer.concat([frame(hex('01')), bytes]);
    for (const size of [1, body.length]) assert.throws(() => payloadsOf(body, size), cause);
  });
}
