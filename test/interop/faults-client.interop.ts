// Failures as Prometheus 3's client sees them: only one after the first series fails a query.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { manySeries } from '../support/fake.ts';
import { oracleRead } from '../support/oracle.ts';
import { holdAfter, startStack, unavailable } from '../support/stacks/faults.ts';

const series = manySeries(20);
const query = {
  startMs: 0,
  endMs: 1_000_000,
  matchers: [{ name: '__name__', op: '=', value: 'm' }],
};

for (const [name, onRead, search, failed, count] of [
  ['a sound read', undefined, '?on_failure=error', undefined, 20],
  ['a set that is down', unavailable, '', 'before-first-series', 0],
  [
    'a set that is down, with on_failure=error',
    unavailable,
    '?on_failure=error',
    'after-first-series',
    1,
  ],
  ['a set that hangs in mid-stream', holdAfter(10), '', 'after-first-series', 9],
] as const) {
  test(`${name}: ${failed ?? 'no failure'}`, async (t) => {
    const { gateway } = await startStack(t, { series, onRead }, { timeouts: { read: '3s' } });
    const answer = await oracleRead(`${gateway.url}/api/v1/read${search}`, [query]);
    assert.deepEqual([answer.failed, answer.series.length], [failed, count], answer.error);
  });
}
