import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32c } from '../../src/kernel/crc32c.ts';
import { kernel, memory } from '../../src/kernel/kernel.ts';
import { seeded } from '../support/random.ts';

function bitByBit(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

test('gives the published check values', () => {
  assert.equal(crc32c(new Uint8Array(0)), 0);
  assert.equal(crc32c(Buffer.from('123456789')), 0xe3069283);
  assert.equal(crc32c(new Uint8Array(32)), 0x8a9136aa);
  assert.equal(crc32c(new Uint8Array(32).fill(0xff)), 0x62a8ab43);
});

test('takes any range of a view', () => {
  const bytes = seeded(1).bytes(100).subarray(3);
  for (let start = 0; start < 20; start++) {
    assert.equal(crc32c(bytes, start), bitByBit(bytes.subarray(start)));
    for (let end = start; end <= bytes.length; end++) {
      assert.equal(crc32c(bytes, start, end), bitByBit(bytes.subarray(start, end)));
    }
  }
});

test('does not read past the end of a view', () => {
  const bytes = seeded(2).bytes(100).subarray(0, 50);
  assert.equal(crc32c(bytes, 1, 80), bitByBit(bytes.subarray(1)));
});

test('carries the sum from piece to piece', () => {
  const bytes = seeded(3).bytes(70_000);
  for (const size of [16_383, 16_384, 16_385, 32_768, 70_000]) {
    assert.equal(crc32c(bytes, 0, size), bitByBit(bytes.subarray(0, size)));
  }
});

test('takes an input larger than the kernel without growing it', () => {
  crc32c(new Uint8Array(memory.byteLength + 1));
  assert.equal(kernel.memory.buffer, memory);
});
