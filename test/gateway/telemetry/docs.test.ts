import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Registry } from 'prom-client';
import { parse } from 'yaml';
import { exposeRuleHealth } from '../../../src/rules/health.ts';
import { FAULTS, OUTCOMES, READ_TYPES } from '../../../src/telemetry/metrics.ts';
import { exposeOwnPrometheus } from '../../../src/telemetry/state.ts';
import { startEndpoint } from '../../support/endpoints.ts';
import { startFake } from '../../support/fake.ts';
import { serveFile } from '../../support/fleets.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { CHART, textOf } from '../../support/repository.ts';

const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, ...got]) => got);
const { rules } = parse(textOf(`${CHART}/files/alerts.yml`)).groups[0];

/** The metrics that `--query.prometheus` adds, without the need for that binary. */
async function ownPrometheusExposition(t) {
  const groups = [{ name: 'g', file: 'a.yml', lastEvaluation: '', rules: [] }];
  const { url } = await startEndpoint(t, () => [200, { status: 'success', data: { groups } }]);
  const registry = new Registry();
  const stopped = { restarts: 0, residentBytes: async () => undefined };
  for (const role of ['reader', 'ruler'] as const) exposeOwnPrometheus(registry, role, stopped);
  exposeRuleHealth(registry, () => ({ url, password: '' }));
  return registry.metrics();
}

test('docs/metrics.md has every metric, with its type and labels', async (t) => {
  const groups = [group('default', [await startFake(t)])];
  const clients = [{ name: 'team', bearer_token: 'token' }];
  const { url } = await serveFile(t, { groups, clients }, ['--workers=2']);
  const served = await eventually('the set', async () => {
    const response = await fetch(`${url}/metrics`, { headers: { authorization: 'Bearer token' } });
    const text = await response.text();
    return text.includes('set_replicas_up{') && text;
  });
  const exposition = `${served}\n${await ownPrometheusExposition(t)}`;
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

test('docs/metrics.md explains every type, outcome and fault', () => {
  const text = textOf('docs/metrics.md');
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
