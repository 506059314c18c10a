import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';

const EXPOSITION = `# HELP jobs Jobs done.
# TYPE jobs counter
jobs_total{kind="a"} 1 # {trace_id="x"} 1
jobs_total{kind="b",dc="edge"} 1 # {trace_id="y"} 2
# HELP depth Jobs waiting.
# TYPE depth gauge
depth 3
# EOF
`;
const RULES = [
  { record: 'kind:jobs', expr: 'sum by (kind) (jobs_total)' },
  { alert: 'Deep', expr: 'depth > 1', annotations: { on: '{{ $labels.job }}' } },
  { alert: 'Deep', expr: 'depth > 2', for: '1h', labels: { severity: 'page' } },
  { alert: 'Quiet', expr: 'depth > 9' },
];
/** The fields that differ between replicas, or from one call to the next. */
const VARYING =
  /^(?:lastEvaluation|evaluationTime|activeAt|lastScrape(?:Duration)?|timestamp|file|globalUrl)$/;

/** An answer with only the types of such fields, and with `external` added to its label sets. */
function comparable(answer, external = {}) {
  const text = JSON.stringify(answer, function (key, value) {
    if (VARYING.test(key)) return typeof value;
    // Prometheus 2.42 leaves out a recording rule's labels if there are none.
    if (value?.type === 'recording') return { labels: {}, ...value };
    const isEdited =
      key === 'seriesLabels' ||
      (key === 'labels' && !('timestamp' in this)) ||
      (key === 'discoveredLabels' && !('labels' in this));
    return isEdited ? { ...external, ...value } : value;
  });
  const parsed = JSON.parse(text);
  if (Array.isArray(parsed.data))
    parsed.data.sort((a, b) => a.seriesLabels.kind.localeCompare(b.seriesLabels.kind));
  // The gateway words its own errors.
  return { ...parsed, error: typeof parsed.error };
}

test('a pair lists the items that one Prometheus does, with external labels', async (t) => {
  const exporter = createServer((_, response) =>
    response.setHeader('content-type', 'application/openmetrics-text').end(EXPOSITION),
  );
  await once(exporter.listen(0, '127.0.0.1'), 'listening');
  const folder = mkdtempSync(join(tmpdir(), 'promweave-'));
  t.after(() => {
    exporter.close().closeAllConnections();
    rmSync(folder, { recursive: true });
  });
  const targets = [`127.0.0.1:${exporter.address().port}`];
  const startReplica = (replica: string) => {
    const file = join(folder, `${replica}.yml`);
    writeFileSync(file, JSON.stringify({ groups: [{ name: 'jobs', rules: RULES }] }));
    const job = {
      job_name: 'app',
      static_configs: [{ targets }, { targets, labels: { skip: 'yes' } }],
      relabel_configs: [{ source_labels: ['skip'], regex: 'yes', action: 'drop' }],
    };
    return startPrometheus(t, {
      external: { dc: 'eu', replica },
      flags: ['--enable-feature=exemplar-storage'],
      config: {
        global: { scrape_interval: '1s', evaluation_interval: '1s' },
        rule_files: [file],
        scrape_configs: [job],
      },
    });
  };
  const pair = await Promise.all(['a', 'b'].map(startReplica));
  for (const replica of pair) {
    const hasAlerts = async () => (await replica.api('alerts')).data.alerts.length === 2;
    await eventually('both alerts', hasAlerts, 60_000);
  }
  const lower = await startGateway(t, pair);
  const upper = await startGateway(t, [lower]);

  const calls = [
    'metadata metadata?metric=jobs metadata?metric=none metadata?limit=0 metadata?limit=-1',
    'metadata?limit=x metadata?limit_per_metric=1 alerts rules rules?type=alert rules?type=record',
    'rules?type=x targets targets?state=active targets?state=Dropped targets?scrapePool=app',
    'targets?state=active&scrapePool=none query_exemplars',
    'query_exemplars?query=test query_exemplars?query=sum( query_exemplars?query={a=""}',
    'query_exemplars?query=rate(jobs_total[5m])/jobs_total{kind="a"}',
    'query_exemplars?query=jobs_total{dc="edge"} query_exemplars?query=jobs_total&end=1',
    'query_exemplars?query=jobs_total&start=2&end=1',
  ];
  if (/version 3/.test(pair[0].version)) {
    calls.push(
      'rules?rule_name[]=Deep rules?rule_group[]=none rules?match[]={severity="page"}',
      'rules?exclude_alerts=true rules?group_limit=1 rules?group_limit=0 rules?group_next_token=x',
    );
  }
  for (const call of calls.join(' ').split(' ')) {
    const [route, search] = call.split('?');
    const want = comparable(await api(pair[0].url, route, search), { dc: 'eu' });
    for (const { url } of [lower, upper])
      assert.deepEqual([call, comparable(await api(url, route, search))], [call, want]);
  }

  await pair[0].stop();
  for (const { url } of [lower, upper]) {
    const query = 'sum(rate(jobs_total{dc="eu"}[5m]))';
    const { data } = await api(url, 'query_exemplars', { query }, { method: 'POST' });
    assert.deepEqual(
      data.map(({ seriesLabels, exemplars }) => [seriesLabels.kind, exemplars.length]),
      [['a', 1]],
    );
  }
});
