import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from 'yaml';
import { FAULTS, OUTCOMES, READ_TYPES } from '../../../src/telemetry/metrics.ts';
import { startFake } from '../../support/fake.ts';
import { serveCli } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { CHART, textOf } from '../../support/repository.ts';

const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, ...got]) => got);
const { rules } = parse(textOf(`${CHART}/files/alerts.yml`)).groups[0];

test('docs/metrics.md has every metric, with its type and labels', async (t) => {
  const backend = await startFake(t);
  const { url, metric } = await serveCli(t, [`--backend=${backend.url}`, '--workers=2']);
  await eventually('the set', () => metric('set_replicas_up'));
  const exposition = await (await fetch(`${url}/metrics`)).text();
  const exposed = all(exposition, /^# TYPE promweave_(?!nodejs_|process_)(\w+) (\w+)/gm).map(
    ([name, type]) => {
      const series = new RegExp(`^promweave_${name}(?:_count)?\\{(.*)\\}`, 'm');
      const labels = all(series.exec(exposition)?.[1] ?? '', /(?:^|,)(\w+)="/g);
      return [name, type, labels.sort().join(', ')];
    },
  );
  const documented = all(
    textOf('docs/metrics.md'),
    /^\| `(\w+)` \| (counter|gauge|histogram) \| (.*?) ?\|/gm,
  );
  assert.deepEqual(documented.sort(), exposed.sort());
});

test('the docs explain every type, outcome and fault', () => {
  const text = textOf('docs/metrics.md') + textOf('docs/reliability.md');
  for (const value of [...READ_TYPES, ...OUTCOMES, ...FAULTS])
    assert.ok(text.includes(`\`${value}\``), value);
});

test('every alert links to its runbook entry, and has a case that fires it', () => {
  const names = rules.map(({ alert }) => alert);
  assert.deepEqual(all(textOf('docs/runbook.md'), /^## (\w+)$/gm).flat(), names);
  for (const { alert, annotations } of rules)
    assert.equal(annotations.runbook_url, `docs/runbook.md#${alert.toLowerCase()}`);
  const fired = parse(textOf('test/deploy/alerts.test.yml'))
    .tests.flatMap(({ alert_rule_test }) => alert_rule_test)
    .filter(({ exp_alerts }) => exp_alerts);
  assert.deepEqual([...new Set(fired.map(({ alertname }) => alertname))], names);
});
