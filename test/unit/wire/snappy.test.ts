import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FormatError } from '../../../src/model/errors.ts';
import { blockStart, compressPart, uncompress } from '../../../src/wire/snappy.ts';
import { anySeed, forAll } from '../../support/property.ts';
import { compress, dataChunk, framed, IDENTIFIER, snappyChunk } from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';
import { hex } from './helpers.ts';

const decoded = (body: Uint8Array) => Buffer.from(uncompress(body, () => {}));
const stream = (...chunks: Uint8Array[]) => Buffer.concat([IDENTIFIER, ...chunks]);
const abc = Buffer.from('abc');
const large = Buffer.concat([seeded(1).bytes(70_000), Buffer.alloc(100_000, 'repeat')]);

for (const [name, body, want] of [
  ['an empty block', hex('00'), ''],
  ['a literal', hex('03 08 616263'), 'abc'],
  ['a literal with a four-byte length', hex('03 fc 02000000 616263'), 'abc'],
  ['a copy that overlaps itself', hex('06 04 6162 01 02'), 'ababab'],
  ['copies with long offsets', hex('04 04 6162 02 0200 03 02000000'), 'abab'],
  ['a large block', compress(large), large],
  [
    'parts behind one size',
    Buffer.concat([blockStart(2 * large.length), compressPart(large), compressPart(large)]),
    Buffer.concat([large, large]),
  ],
  ['an empty stream', stream(), ''],
  ['a stream of full chunks', framed(large), large],
  ['a plain chunk', stream(dataChunk(abc, false)), 'abc'],
  [
    'padding and skippable chunks',
    stream(snappyChunk(0xfe, abc), dataChunk(abc), snappyChunk(0x80, abc)),
    'abc',
  ],
  ['joined streams', Buffer.concat([framed(abc), framed(abc)]), 'abcabc'],
] as const) {
  test(`Snappy decodes ${name}`, () => assert.deepEqual(decoded(body), Buffer.from(want)));
}

for (const [name, body, cause] of [
  ['nothing', hex(''), /does not begin with its size/],
  ['a length that hangs snappyjs', hex('01 fc faffffff'), /cut short/],
  ['a truncated literal', hex('03 08 6162'), /cut short/],
  ['a claim of 4 GiB', hex('ffffffff0f 00 61'), /cut short/],
  ['more than its size', hex('02 08 616263'), /longer than it says/],
  ['a copy from before the start', hex('05 00 61 01 02'), /before its start/],
  ['a copy at no distance', hex('05 00 61 01 00'), /before its start/],
  ['a wrong identifier', hex('ff060000 734e61507058'), /wrong identifier/],
  ['a truncated chunk header', stream(hex('00 07')), /cut short/],
  ['a reserved chunk', stream(snappyChunk(2, abc)), /reserved type 2/],
  ['a chunk too short for a checksum', stream(snappyChunk(1, abc)), /no checksum/],
  ['a wrong checksum', stream(snappyChunk(1, hex('00000000 61'))), /fails its checksum/],
  ['a chunk over 64 KiB', stream(dataChunk(Buffer.alloc(65_537))), /over 64 KiB/],
] as const) {
  test(`Snappy refuses ${name}`, () =>
    assert.throws(
      () => decoded(body),
      (error) => error instanceof FormatError && cause.test(error.message),
    ));
}

test('the decoded size is announced first, in both formats', () => {
  for (const body of [compress(large), framed(large)])
    assert.throws(() => uncompress(body, (size) => assert.fail(String(size))), {
      message: '170000',
    });
});

test('snappyjs decodes what we compress: noise, and repeats of any length and distance', () => {
  forAll(anySeed, 300, (seed) => {
    const random = seeded(seed);
    const bytes = Buffer.alloc(random.pick([20, 300, 5000, 70_000, 140_000]) - random.int(0, 20));
    for (let at = 0; at < bytes.length; ) {
      const end = Math.min(bytes.length, at + random.int(1, random.pick([8, 70, 300, 70_000])));
      const distance = random.int(1, random.pick([20, 2100, 66_000]));
      if (distance > at || random.chance(0.4)) bytes.set(random.bytes(end - at), at);
      else for (let i = at; i < end; i++) bytes[i] = bytes[i - distance];
      at = end;
    }
    assert.ok(
      decoded(Buffer.concat([blockStart(bytes.length), compressPart(bytes)])).equals(bytes),
    );
  });
});
