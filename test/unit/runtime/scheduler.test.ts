import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Coalescer } from '../../../src/backend/client/coalescer.ts';
import { yieldToScheduler } from '../../../src/runtime/scheduler.ts';
import { eventually } from '../../support/net.ts';

test('busy reads take turns in order, and the event loop turns between their slices', async () => {
  const order: string[] = [];
  let loopTurns = 0;
  let ticking = setImmediate(function tick() {
    loopTurns++;
    ticking = setImmediate(tick);
  });
  const seen = new Set<number>();
  const busy = async (name: string) => {
    for (let slice = 0; slice < 3; slice++) {
      await yieldToScheduler();
      order.push(name);
      seen.add(loopTurns);
      // Longer than a round, so that each slice has one to itself.
      for (const untilMs = performance.now() + 5; performance.now() < untilMs; );
    }
  };
  await Promise.all(['a', 'b', 'c'].map(busy));
  clearImmediate(ticking);
  assert.deepEqual([order.join(''), seen.size], ['abcabcabc', 9]);
});

test('pieces that come close together are delivered as one, in order and once', async () => {
  const delivered: number[][] = [];
  const coalescer = new Coalescer((bytes) => delivered.push([...bytes]));
  for (const piece of [[1], [2, 3], [4]]) coalescer.push(Buffer.from(piece));
  await eventually('the first delivery', () => delivered.length === 1);
  coalescer.push(Buffer.from([5]));
  await eventually('the second', () => delivered.length === 2);
  coalescer.push(Buffer.from([6]));
  coalescer.end();
  assert.deepEqual(delivered, [[1, 2, 3, 4], [5], [6]]);
});
