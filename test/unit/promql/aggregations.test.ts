import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { parseExpression } from '../../../src/model/selector.ts';
import { findAggregations } from '../../../src/promql/pushdown/aggregations.ts';

describe('the aggregations of a query', () => {
  test('a part has other matchers, and the window is known', () => {
    const cases = [
      // query, part, range and offset in seconds
      ['sum(x)', 'sum({a="b"})', undefined, 0],
      ['SUM(x) BY (c)', 'sum({a="b"}) BY (c)', undefined, 0],
      ['avg(rate(x[5m] offset 1h))', 'sum(rate({a="b"}[5m] offset 1h))', 300, 3600],
      ['max(rate(x[90] offset -30))', 'sum(rate({a="b"}[90] offset -30))', 90, -30],
      ['min(-x offset - 1m > bool 2)', 'sum(-{a="b"} offset - 1m > bool 2)', undefined, -60],
      ['sum(x # }\n{c="}"} * (1 + 2))', 'sum({a="b"} * (1 + 2))', undefined, 0],
      ['sum(quantile_over_time(.5, sum[1m]))', 'sum(quantile_over_time(.5, {a="b"}[1m]))', 60, 0],
      ['1 +\n 2 * sum({"x.y"})', '   \n     sum({a="b"})', undefined, 0],
    ] as const;
    for (const [query, part, range, offset] of cases) {
      const [found] = findAggregations(query);
      assert.deepEqual(
        [found.part('sum', [{ name: 'a', op: '=', value: 'b' }]), found.rangeMs, found.offsetMs],
        [part, range && 1000 * range, 1000 * offset],
      );
    }
  });

  test('only those over one selector, with each series by itself, are found', () => {
    const cases = {
      'histogram_quantile(0.9, sum by (le) (x)) / count(y)': ['sum by (le) (x)', 'count(y)'],
      'max(sum by (a) (x))': ['sum by (a) (x)'],
      'topk(3, group(x))': ['group(x)'],
    };
    for (const [query, texts] of Object.entries(cases))
      assert.deepEqual(
        findAggregations(query).map(({ text }) => text),
        texts,
      );
    const others = [
      'stddev(x)',
      'sum(x * y)',
      'sum(x * (1 + y))',
      'sum(x * -y)',
      'sum(x * time())',
      'sum(x or vector(0))',
      'sum(absent(x))',
      'sum(label_replace(x, "a", "b", "", ""))',
      'sum(x @ end())',
      'sum(x offset (1m + 2m))',
      'sum(x offset 010)',
      'sum(rate(x[5m * 2]))',
      'sum(rate(x[5m] anchored))',
      'sum(rate(x[5m:]))',
      'max_over_time(sum(x)[5m:])',
      'sum by (__name__) (x)',
      'sum by ("__name__") (x)',
    ];
    for (const query of others) assert.deepEqual(findAggregations(query), [], query);
  });

  test('the grouping says which labels the results keep', () => {
    const cases = {
      'sum(x)': false,
      'sum by (a) (x)': true,
      'sum(x) by (b, "a")': true,
      'sum by (b) (x)': false,
      'sum without () (x)': true,
      'sum WITHOUT (a) (x)': false,
    };
    for (const [query, keeps] of Object.entries(cases))
      assert.equal(findAggregations(query)[0].keeps('a'), keeps, query);
  });

  test('what takes its place is an aggregation too, and so can stand anywhere that it can', () => {
    for (const operator of ['sum', 'count', 'min', 'max', 'group', 'avg']) {
      const combined = findAggregations(`${operator}(x)`)[0].combined(['first', 'second']);
      assert.equal(parseExpression(combined).topNode.firstChild.name, 'AggregateExpr', combined);
    }
  });
});
