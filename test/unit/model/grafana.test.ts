// biome-ignore-all lint/suspicious/noTemplateCurlyInString: that is how Grafana writes a variable
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { adviseOnVariables, builtInValues, fillVariables } from '../../../src/model/grafana.ts';

test("Grafana's own variables are filled in, and nothing else", () => {
  const cases = [
    ['rate(x[$__rate_interval])', 'rate(x[11m])'],
    ['rate(x[${__rate_interval}])', 'rate(x[11m])'],
    ['max_over_time(x[$__range:$__interval])', 'max_over_time(x[1d:10m])'],
    ['x / $__interval_ms / ${__range_s:raw}', 'x / 600000 / 86400'],
    ['x[${__range_s}s]', 'x[86400s]'],
    ['x{a="$__range"} > $limit # $__range', 'x{a="$__range"} > $limit # $__range'],
    ['label_join(x, "a", "$__range")', 'label_join(x, "a", "$__range")'],
  ];
  const values = builtInValues(86_400_000, 600_000);
  for (const [typed, filled] of cases) assert.equal(fillVariables(typed, values), filled);
  assert.equal(fillVariables('$__rate_interval', builtInValues(60_000, 1000)), '5m');
});

test('the advice has a selector only where that is free of variables', () => {
  const cases = [
    ['sum(rate(x{a="b"}[$__rate_interval]))', /^\$__rate_interval .*alone, x\{a="b"\}$/],
    ['x[$window]', /^\$window .*alone, x$/],
    ['x{job=$job}', /^\$job .*put a value/],
    ['rate($metric[5m])', /^\$metric .*put a value/],
    ['node_${kind}_total', /^\$\{kind\} .*put a value/],
  ] as const;
  for (const [typed, advice] of cases) assert.match(adviseOnVariables(typed) ?? '', advice);
  assert.equal(adviseOnVariables('x{a=~"b$", c="$d"'), undefined);
});
