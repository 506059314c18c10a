import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatSeconds } from '../../../src/cli/read/openmetrics.ts';
import { regroup } from '../../../src/cli/read/read.ts';
import { encodeLabels } from '../../../src/model/labels.ts';
import { forAll } from '../../support/property.ts';

const parsed = (text: string) => Math.trunc(Number(text) * 1000);
const within = (bits: number) =>
  fc.noBias(fc.integer({ min: -(2 ** bits) + 1, max: 2 ** bits - 1 }));

test('a time has a fourth decimal only where truncation would move it', () => {
  assert.deepEqual([0, 7, 1001, -1001, -5].map(formatSeconds), [
    '0.000',
    '0.007',
    '1.0011',
    '-1.0011',
    '-0.005',
  ]);
});

test('every time within 140,000 years survives truncation', () => {
  forAll(fc.oneof(...[12, 24, 41, 42, 48, 51, 52].map(within)), 50_000, (timeMs) =>
    assert.equal(parsed(formatSeconds(timeMs)), timeMs),
  );
});

test('a time beyond that is exact or refused', () => {
  forAll(within(53), 20_000, (timeMs) => {
    const text = formatSeconds(timeMs);
    assert.ok(text === undefined || parsed(text) === timeMs);
  });
});

test('a long series comes in parts, which are never cut between chunks that overlap', async () => {
  async function* frames() {
    for (const [minMs, maxMs] of [
      [0, 9],
      [10, 25],
      [20, 29],
      [30, 39],
    ]) {
      const chunks = [{ encoding: 1, minMs, maxMs, data: new Uint8Array(8), fresh: false }];
      yield { labels: encodeLabels([['a', 'b']]), chunks };
    }
  }
  const starts = [];
  for await (const { chunks } of regroup(frames(), 8))
    starts.push(chunks.map(({ minMs }) => minMs));
  assert.deepEqual(starts, [[0], [10, 20], [30]]);
});
