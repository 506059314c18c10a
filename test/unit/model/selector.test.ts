import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatSelector } from '../../../src/model/matchers.ts';
import { parseSelector, selectorsIn } from '../../../src/model/selector.ts';
import { forAll } from '../../support/property.ts';

const sound = [
  ['up', '{__name__="up"}'],
  [' job:up:sum { } ', '{__name__="job:up:sum"}'],
  ['up{a="1",b!="2", c=~"3", d!~"4",}', '{__name__="up", a="1", b!="2", c=~"3", d!~"4"}'],
  ['{"http.requests", "k8s.pod"=\'x\'}', '{__name__="http.requests", "k8s.pod"="x"}'],
  ['{a=`\\d+`}', '{a="\\\\d+"}'],
  ['{a="\\u00e9\\xc3\\xa9\\303\\251\\U0001F600\\n\\""}', '{a="ééé😀\\n\\""}'],
  ['sum{by="x"}', '{__name__="sum", by="x"}'],
  ['start', '{__name__="start"}'],
  ['{on="a", offset="b"}', '{on="a", offset="b"}'],
  ['up # a comment', '{__name__="up"}'],
];
for (const [typed, want] of sound) {
  test(`the selector ${typed}`, () => assert.equal(formatSelector(parseSelector(typed)), want));
}

for (const typed of [
  '',
  'up{',
  'up{a}',
  'up{a=1}',
  'up[5m]',
  'rate(up[5m])',
  'a + b',
  '1',
  '{a="\\q"}',
  '{a="x}',
  'up{"x"}',
  'a b',
  '{a="\\"}',
]) {
  test(`${JSON.stringify(typed)} is no selector`, () =>
    assert.throws(() => parseSelector(typed), { status: 400 }));
}

const mistakes = [
  ['up{job=prom}', 'values need quotes, as in job="prom"'],
  ['up{a="b=c", job =~ p{1,2}.* , d="e"}', 'values need quotes, as in job=~"p{1,2}.*"'],
  ['up{instance=a:9090}', 'values need quotes, as in instance="a:9090"'],
  ['up{code!=5}', 'values need quotes, as in code!="5"'],
  ['up{job=“prom”}', 'curly quotes'],
  ['up{job=="prom"}', 'takes =, not =='],
  ['up{job:"prom"}', 'the operators are'],
  ['up{job="prom}', 'a quote is not closed'],
  ['up{a="“" b="2"}', 'need a comma'],
  ['job="prom"', 'matchers go in braces'],
  ['sum(rate(up{a="b"}[5m]))', 'a PromQL expression; try up{a="b"}'],
];
for (const [typed, advice] of mistakes) {
  test(`the mistake in ${typed} is named`, () =>
    assert.throws(
      () => parseSelector(typed),
      ({ message }) => message.includes(advice),
    ));
}

for (const [expression, ...selectors] of [
  ['1./6. * Up', 'Up'],
  ['holt_winters(a{b=")"}[1h], .3, 0.3) / sum by (c) (a {d="}"})', 'a{b=")"}', 'a {d="}"}'],
  ['not_yet_invented({"a.b"}[5m] anchored) + fill(0) fill', '{"a.b"}', 'fill'],
  ['a offset 1m or on (b) a # c', 'a'],
]) {
  test(`the selectors in ${expression}`, () =>
    assert.deepEqual(selectorsIn(expression), selectors));
}

test('any matchers survive being formatted and parsed', () => {
  const unit = fc.constantFrom(...'a"\'`\\{},=~#\n\0é😀 ');
  const text = fc.string({ unit, minLength: 1, maxLength: 6 });
  const matcher = fc.record(
    { name: text, op: fc.constantFrom('=', '!=', '=~', '!~'), value: text },
    { noNullPrototype: true },
  );
  forAll(fc.array(matcher, { minLength: 1, maxLength: 3 }), 300, (matchers) =>
    assert.deepEqual(parseSelector(formatSelector(matchers)), matchers),
  );
});
