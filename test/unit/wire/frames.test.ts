import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { listChunks } from '../../../src/chunk/scan.ts';
import { MAX_CHUNK_BYTES } from '../../../src/wasm/abi.ts';
import { UNFINISHED_FRAME } from '../../../src/wire/frames.ts';
import { seriesFrame } from '../../support/fake.ts';
import { forAll } from '../../support/property.ts';
import { seeded } from '../../support/random.ts';
import { arrivals, hex } from './helpers.ts';

const frameOf = (data: Uint8Array) => seriesFrame({ a: '1' }, [{ encoding: 1, data }]);

function dataOf(body: Buffer, pieceBytes = body.length, maxFrameBytes = 20_000) {
  const encoded = arrivals(body, { pieceBytes, maxFrameBytes }).map(({ chunks }) => chunks);
  return listChunks(encoded).map(({ data }) => Buffer.from(data));
}

test('frames come out the same however the body is split', () => {
  const all = [1, 111, 112, 16_384, 19_900, 5].map((size) => Buffer.from(seeded(size).bytes(size)));
  const body = Buffer.concat(all.map(frameOf));
  for (const size of [1, 2, 3, 7, 133, 1024, 16_390, body.length])
    assert.deepEqual(dataOf(body, size), all);
});

test('any frames come back from pieces of any size', () => {
  const data = fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }).map(Buffer.from);
  const cases = fc.tuple(fc.array(data, { minLength: 1 }), fc.integer({ min: 1, max: 1000 }));
  forAll(cases, 200, ([all, pieceBytes]) =>
    assert.deepEqual(dataOf(Buffer.concat(all.map(frameOf)), pieceBytes), all),
  );
});

test("a frame may be larger than the WebAssembly module's usual memory", () => {
  const all = [5, MAX_CHUNK_BYTES + 1, 5].map((size) => Buffer.alloc(size, `${size}`));
  assert.deepEqual(dataOf(Buffer.concat(all.map(frameOf)), 2 ** 20, Infinity), all);
});

test('a body that ends at any byte inside a frame is an error', () => {
  const body = frameOf(Buffer.alloc(200, 1));
  for (let end = 1; end < body.length; end++)
    assert.throws(() => dataOf(body.subarray(0, end)), /ends inside a frame/);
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
    const body = Buffer.concat([frameOf(hex('01')), bytes]);
    for (const size of [1, body.length]) assert.throws(() => dataOf(body, size), cause);
  });
}
