import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { read } from '../support/client.ts';
import { startEndpoint } from '../support/endpoints.ts';
import { manySeries, startPair } from '../support/fake.ts';
import { group } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { PROMETHEUS, startPrometheus } from '../support/prometheus.ts';
import { serveWithReader } from '../support/reader.ts';
import { CHART, ROOT, textOf } from '../support/repository.ts';
import { requireTool } from '../support/require-tool.ts';
import { run } from './tools.ts';

const ALERTS = `${CHART}/files/alerts.yml`;
const { panels, templating } = JSON.parse(textOf(`${CHART}/files/dashboard.json`));
const graphs = panels
  .flatMap(({ targets }) => targets)
  .map(({ expr, legendFormat = '' }) => ({
    expr: expr.replace(/\$job|\$instance/g, '.+').replaceAll('$__rate_interval', '1m'),
    labels: [...legendFormat.matchAll(/\{\{(\w+)\}\}/g)].map(([, label]) => label),
  }));
const variables = templating.list.map(({ query }) => ({ expr: query.replace('$job', '.+') }));
/** Rules need Prometheus 3. Without them, the gateway has no metrics of a ruler. */
const hasRules = !/version 2\./.test(requireTool(PROMETHEUS, 'prometheus'));
const isOfRuler = (expr: string) => expr.includes('promweave_ruler_');

test('the alerts pass their cases', async () => {
  requireTool('promtool', 'prometheus');
  assert.match(await run('promtool', ['test', 'rules', 'test/deploy/alerts.test.yml']), /SUCCESS/);
});

for (const workers of [1, 2]) {
  test(`a Prometheus scrapes a gateway with --workers=${workers}`, async (t) => {
    const pair = await startPair(t, { series: manySeries(3) });
    const clients = [{ name: 'team', bearer_token: 'token' }];
    const alertmanager = await startEndpoint(t, () => [200, {}]);
    const alertmanagers = [{ static_configs: [{ targets: [new URL(alertmanager.url).host] }] }];
    const rules = { files: [join(ROOT, 'config/rules/*.yml')], alerting: { alertmanagers } };
    const config = { groups: [group('default', pair)], clients, ...(hasRules && { rules }) };
    const { url } = await serveWithReader(t, config, [`--workers=${workers}`]);
    const prometheus = await startPrometheus(t, {
      config: {
        global: { scrape_interval: '1s', evaluation_interval: '1s' },
        rule_files: [join(ROOT, ALERTS)],
        scrape_configs: [
          {
            job_name: 'promweave',
            authorization: { credentials: 'token' },
            static_configs: [{ targets: [new URL(url).host] }],
          },
        ],
      },
    });
    const seriesOf = async (expr: string) => (await prometheus.query(expr)).data.result;
    await eventually('scrapes', async () => (await seriesOf('rate(promweave_backend_up[1m])'))[0]);

    await t.test('every selector of the dashboard and the alerts finds series', async () => {
      const selectors = [...graphs, ...variables, ...parse(textOf(ALERTS)).groups[0].rules].flatMap(
        ({ expr }) => expr.match(/promweave_\w+(\{.*?\})?/g) ?? [],
      );
      assert.ok(selectors.length > panels.length);
      for (const selector of selectors)
        assert.equal(
          (await seriesOf(selector)).length > 0,
          hasRules || !isOfRuler(selector),
          selector,
        );
    });

    await t.test('every graph has lines, with the labels of its legend', async () => {
      for (const { expr, labels } of graphs.filter(({ expr }) => hasRules || !isOfRuler(expr))) {
        const [first] = await seriesOf(expr.replace(/ > 0$/, ''));
        assert.ok(first && labels.every((label) => label in first.metric), expr);
      }
    });

    await t.test('alerts are raised when the pair goes down, and not before', async () => {
      const raised = async () => {
        const { alerts } = (await prometheus.api('alerts')).data;
        return [...new Set(alerts.map(({ labels }) => labels.alertname))].sort().join(' ');
      };
      await eventually('quiet', async () => (await raised()) === '');
      await Promise.all(pair.map(({ stop }) => stop()));
      await eventually('alerts', async () => {
        await read(url, { http: { headers: { authorization: 'Bearer token' } } });
        return (await raised()) === 'PromweaveReadErrors PromweaveReplicaDown PromweaveSetDown';
      });
    });
  });
}
