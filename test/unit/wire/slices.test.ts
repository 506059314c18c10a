import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sliceInsidePayloads } from '../../../src/wire/frames.ts';
import { frame } from '../../support/protocol.ts';

test('every slice ends inside a payload, wherever its limit falls', () => {
  const sizes = [2, 30, 127, 128, 2, 2, 500, 17, 64];
  for (const start of [0, 1]) {
    const frames = sizes.map((size) => frame(Buffer.alloc(size, 0xff)));
    const body = Buffer.concat([Buffer.alloc(start, 0xff), ...frames]).subarray(0, -1);
    const safeEnds = new Set();
    let end = start;
    for (const [i, { length }] of frames.entries()) {
      end += length;
      for (let missing = 1; missing < sizes[i]; missing++) safeEnds.add(end - missing);
    }
    for (let maxBytes = 16; maxBytes <= body.length; maxBytes++) {
      const slices = sliceInsidePayloads(body, start, maxBytes);
      assert.deepEqual(Buffer.concat(slices), body);
      let at = 0;
      for (const { length } of slices) {
        at += length;
        assert.ok(length <= maxBytes && safeEnds.has(at), `${at}, in slices of ${maxBytes}`);
      }
    }
  }
});
