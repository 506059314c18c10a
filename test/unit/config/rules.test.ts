import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse, stringify } from 'yaml';
import { readRuleFiles } from '../../../src/config/rule-files.ts';
import { parseSelector } from '../../../src/model/selector.ts';
import { Dependencies } from '../../../src/rules/dependencies.ts';
import { rulerFiles } from '../../../src/rules/ruler-config.ts';
import { checkRuleSyntax } from '../../../src/rules/validate.ts';
import { group, settingsOf } from '../../support/gateway.ts';
import { tempFolder } from '../../support/net.ts';

const groups = [group('a', ['127.0.0.1:1'])];
const fileOf = (text: string) => ({ path: '/etc/a.yml', name: 'a.yml', text });

test('without a binary, a mistake in a rule file is named with its line', () => {
  const check = (lines) =>
    checkRuleSyntax([fileOf(`groups:\n  - name: g\n    rules:\n      - record: r\n${lines}`)]);
  check(`        expr: label_replace(up, "a", "\${name}", "b", "(?P<name>.*)")\n`);
  const mistakes = [
    ['        expr: sum(up\n', /^\/etc\/a\.yml:5: .*ends too early/],
    ['        exprr: up\n', /^\/etc\/a\.yml:5: .*did you mean "expr"/],
    ['        expr: up\n        for: 1m\n', /^\/etc\/a\.yml:6: .*only for alerts/],
    ['        expr: up\n  - name: g\n', /^\/etc\/a\.yml:6: .*has this name/],
  ];
  for (const [lines, message] of mistakes) assert.throws(() => check(lines), { message });
});

test('the alerting block reaches Prometheus with its types, and its paths made absolute', () => {
  const alertmanagers = [
    { enable_http2: false, basic_auth: { username: 'null', password_file: 'secret' } },
  ];
  const { rules } = settingsOf({
    groups,
    rules: { files: ['*.yml'], alerting: { alertmanagers } },
  }).config;
  const [sent] = parse(rulerFiles(rules, [])['prometheus.yml']).alerting.alertmanagers;
  assert.deepEqual(sent, {
    enable_http2: false,
    basic_auth: { username: 'null', password_file: join(process.cwd(), 'secret') },
  });
});

test('the name of the rules group is taken only where there are rules', () => {
  const named = [group('rules', ['127.0.0.1:1'])];
  assert.equal(settingsOf({ groups: named }).config.groups[0].name, 'rules');
  assert.throws(
    () => settingsOf({ groups: named, rules: { files: ['a'] } }),
    /give the group another/,
  );
});

test('rule files are named relative to the config, and a missing one is an error', (t) => {
  const folder = tempFolder(t);
  mkdirSync(join(folder, 'r'));
  for (const name of ['r/a[1].yml', 'prometheus.yml']) writeFileSync(join(folder, name), '');
  const patterns = ['r/*.yml', 'prometheus.yml', 'r/*.none'].map((each) => join(folder, each));
  const names = readRuleFiles(patterns, folder).map(({ name }) => name);
  assert.deepEqual(names, ['r/a%5b1%5d.yml', '_prometheus.yml']);
  assert.throws(() => readRuleFiles([join(folder, 'b.yml')], folder), /rules\.files: cannot read/);
});

test('a read depends on the rules behind it, unless they need their own results', () => {
  const rules = [
    { record: 'a:sum', expr: 'sum(a)' },
    { record: 'b:sum', expr: 'a:sum + 1' },
    { record: 'ping', expr: 'pong or vector(1)' },
    { record: 'pong', expr: 'ping' },
    { record: 'sums', expr: 'count({__name__=~"sum.+"})' },
    { alert: 'Watch', expr: 'absent(ALERTS{alertname="High"}) # Watch' },
    { alert: 'High', expr: 'b:sum > 1' },
    { alert: 'Many', expr: 'count(ALERTS) > 1' },
  ];
  const dependencies = new Dependencies([fileOf(stringify({ groups: [{ name: 'g', rules }] }))]);
  const behind = (selector) => dependencies.rulesBehind(parseSelector(selector));
  assert.deepEqual(behind('{__name__=~".*:sum"}'), ['a:sum', 'b:sum']);
  assert.deepEqual(behind('ALERTS'), ['Watch', 'High']);
  for (const selector of ['a', 'ping', 'sums', 'ALERTS{alertname="Other"}', '{job="a"}'])
    assert.deepEqual(behind(selector), [], selector);
});
