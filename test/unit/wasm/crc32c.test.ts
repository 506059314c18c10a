import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32c, memory, wasm } from '../../../src/wasm/workspace.ts';
import { seeded } from '../../support/random.ts';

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

test('takes a view of any start and length', () => {
  const bytes = seeded(1).bytes(100);
  for (let start = 0; start < 20; start++) {
    for (let end = start; end <= bytes.length; end++) {
      const view = bytes.subarray(start, end);
      assert.equal(crc32c(view), bitByBit(view));
    }
  }
});

test('gives the same at every length around that from which a text is folded', () => {
  const bytes = seeded(2).bytes(9000);
  for (const first of [420, 8180]) {
    for (let size = first; size < first + 500; size++)
      assert.equal(crc32c(bytes.subarray(0, size)), bitByBit(bytes.subarray(0, size)));
  }
});

test('carries the sum from piece to piece', () => {
  const bytes = seeded(3).bytes(70_000);
  for (const size of [16_383, 16_384, 16_385, 32_768, 70_000]) {
    assert.equal(crc32c(bytes.subarray(0, size)), bitByBit(bytes.subarray(0, size)));
  }
});

test('takes an input larger than the memory of the WebAssembly module without growing it', () => {
  crc32c(new Uint8Array(memory.byteLength + 1));
  assert.equal(wasm.memory.buffer, memory);
});
