import assert from 'node:assert/strict';
import { test } from 'node:test';
import { countSubquerySteps } from '../../../src/promql/subqueries.ts';

const INSTANT = { rangeMs: 0, stepMs: 0 };
const DAY_BY_MINUTE = { rangeMs: 86_400_000, stepMs: 60_000 };
const count = (expression: string, query = INSTANT) =>
  countSubquerySteps(expression, query, 15_000);

test('a subquery takes a step for each of its own, over its range and those around it', () => {
  for (const [expression, steps, query] of [
    ['count_over_time(vector(1)[1y:1s])', 31_536_000],
    ['max_over_time(x[30m:])', 120],
    ['max_over_time(x[1h30m:1m30s] offset 1y)', 60],
    ['max_over_time(x[ 1h # a comment ]\n : 1m ])', 60],
    ['f(x[1h:1m]) + f(y[1d:1h])', 60 + 24],
    ['f(x[1h:1m]) + f(g(y)[1d:1h])', 60 + 24],
    ['f(g(x[1h:1s])[1d:1m])', 90_000 + 1440],
    ['f(g(h(x[1m:1s])[1h:1m])[1d:1h])', 90_060 + 1500 + 24],
    ['f((g(x[1h:1m]) + g(y[1h:1m]))[1d:1h])', 1500 + 1500 + 24],
    ['f(g(x[1h:1m]) + y[1d:1h])', 60 + 24],
    ['f(sum(g(x[1h:1m])) by (a)[1d:1h])', 1500 + 24],
    ['f(sum WITHOUT (a) (g(x[1h:1m]))[1d:1h])', 1500 + 24],
    ['f(x[1h:1m])', 1500, DAY_BY_MINUTE],
    ['f(g(x[1h:1s])[1h:1m])', 93_600 + 1500, DAY_BY_MINUTE],
  ] as const)
    assert.equal(count(expression, query), steps, expression);
});

test("Prometheus 3's numbers and arithmetic count as the durations that they stand for", () => {
  for (const [durations, steps, query] of [
    ['3600:60', 60],
    ['2h:0.5', 14_400],
    ['1h:1.5', 2400],
    ['1e3:1e-1', 10_000],
    ['1_000:0x0a', 100],
    ['0x1e+30:1', 60],
    ['1h * 24 * 365 : 1m / 60', 31_536_000],
    ['(1h + 1h) * 2 - 1h % 40m : 1m', 220],
    ['2 ^ 2 ^ 3 : 1', 256],
    ['-(1h - 2h) : +1m', 60],
    ['max(1h, 1d) : min(1m, 1h)', 1440],
    ['60 * step() : step()', 1500, DAY_BY_MINUTE],
    ['range() : max(step(), 1h)', 48, DAY_BY_MINUTE],
  ] as const)
    assert.equal(count(`f(x[${durations}])`, query), steps, durations);
});

test('what only looks like a subquery takes no steps', () => {
  for (const expression of [
    'rate(job:requests:total[1y])',
    "x{a=\"[1y:1s]\", b=~`[1y:1s]`, c='\\'[1y:1s]'}",
    'x # [1y:1s]',
    'x[1y:1s',
  ])
    assert.equal(count(expression, DAY_BY_MINUTE), 0, expression);
});

test('a malformed duration is left for the reader to refuse, which says why', () => {
  for (const durations of ['1d:$__interval', '1d:0s', '1d:step()', '$__range:1s', '1d:min(', ':'])
    assert.ok(count(`f(x[${durations}])`) <= 5760, durations);
});

test('deep nesting is counted, and overflows nothing', () => {
  const depth = 100_000;
  const nested = `${'f('.repeat(depth)}x${'[1s:1s])'.repeat(depth)}`;
  assert.ok(Math.abs(count(nested) - (depth * (depth + 1)) / 2) < 10);
  assert.equal(count(`x[${'('.repeat(depth)}1y${')'.repeat(depth)}:1s]`), Infinity);
});
