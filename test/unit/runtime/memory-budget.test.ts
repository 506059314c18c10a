import assert from 'node:assert/strict';
import { totalmem } from 'node:os';
import { test } from 'node:test';
import { getHeapStatistics } from 'node:v8';
import { memoryShare, readerEnvironment } from '../../../src/cli/serve/memory.ts';
import { MemoryBudget } from '../../../src/runtime/memory-budget.ts';
import { group, settingsOf } from '../../support/gateway.ts';

const MIB = 1024 * 1024;
const configWith = (limits: object) =>
  settingsOf({ groups: [group('one', ['http://127.0.0.1:9090'])], limits }).config;

test('when memory runs out, the read that holds the most gives way', () => {
  const budget = new MemoryBudget(100);
  const evicted: number[] = [];
  const [large, small] = [70, 20].map((bytes) => {
    const lease = budget.lease(() => evicted.push(bytes));
    lease.add(bytes);
    return lease;
  });
  small.add(20);
  assert.deepEqual([evicted, budget.used], [[70], 40]);
  large.add(-70);
  assert.throws(() => small.add(61), { status: 422, limit: 'memory' });
  assert.equal(budget.used, 40);
});

for (const [limits, workers, containerMiB, shareMiB] of [
  [{}, 1, 576, 128],
  [{}, 2, 1056, 80],
  [{}, 1, 100, 16],
  [{ memory: '300MiB' }, 3, 512, 100],
] as const) {
  test(`${JSON.stringify(limits)} gives each of ${workers} in ${containerMiB} MiB ${shareMiB} MiB`, () => {
    assert.equal(memoryShare(configWith(limits), workers, containerMiB * MIB), shareMiB * MIB);
  });
}

test("the default fits V8's heap, however large the container", () => {
  assert.ok(memoryShare(configWith({}), 1, totalmem()) < getHeapStatistics().heap_size_limit);
});

test("the default budget leaves out the reader's memory", () => {
  const shareMiB = (GOMEMLIMIT, limits = {}) =>
    memoryShare(configWith(limits), 1, 1112 * MIB, { GOMEMLIMIT }) / MIB;
  for (const limit of ['256MiB', '262144KiB', '268435456B', '268435456'])
    assert.equal(shareMiB(limit), 200);
  for (const none of [undefined, 'off']) assert.equal(shareMiB(none), 100);
  assert.equal(shareMiB('2GiB'), 16);
  assert.equal(shareMiB('2GiB', { memory: '300MiB' }), 300);
});

test('the reader gets the GOMEMLIMIT that the budget assumes, unless it has one', () => {
  const env = readerEnvironment({ PATH: '/bin' }, 1112 * MIB);
  assert.deepEqual(env, { PATH: '/bin', GOMEMLIMIT: String(556 * MIB) });
  const shareWith = (reader) => memoryShare(configWith({}), 1, 1112 * MIB, reader);
  assert.equal(shareWith(env), shareWith({}));
  assert.equal(readerEnvironment({ GOMEMLIMIT: '1GiB' }, 1112 * MIB).GOMEMLIMIT, '1GiB');
  for (const noLimit of [0, 2 ** 63]) assert.deepEqual(readerEnvironment({}, noLimit), {});
});
