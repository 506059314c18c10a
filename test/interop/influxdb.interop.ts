// A real InfluxDB 1.x as a backend, configured as in config/other-backends.yml.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { matches } from '../../src/model/matchers.ts';
import { parseSelector } from '../../src/model/selector.ts';
import { api } from '../support/api.ts';
import { floats } from '../support/fake.ts';
import { group, startGateway } from '../support/gateway.ts';
import { eventually, freePort, tempFolder } from '../support/net.ts';
import { writeBody } from '../support/protocol.ts';
import { requireTool } from '../support/require-tool.ts';
import { readComplete } from '../support/stacks/exact.ts';

async function startInflux(t, series) {
  requireTool('influxd', 'influxdb', 'version');
  let stop = async () => {};
  t.after(() => stop());
  const folder = tempFolder(t);
  const address = `127.0.0.1:${await freePort()}`;
  const config = [
    'reporting-enabled = false',
    'reporting-disabled = true',
    `bind-address = "127.0.0.1:${await freePort()}"`,
    `[meta]\ndir = "${folder}/meta"`,
    `[data]\ndir = "${folder}/data"\nwal-dir = "${folder}/wal"`,
    '[monitor]\nstore-enabled = false',
    `[http]\nbind-address = "${address}"`,
  ];
  writeFileSync(join(folder, 'influxdb.conf'), config.join('\n'));
  const child = spawn('influxd', ['-config', join(folder, 'influxdb.conf')], { stdio: 'ignore' });
  stop = async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  };
  const url = `http://${address}`;
  const post = (path: string, body?) => fetch(url + path, { method: 'POST', body });
  await eventually('InfluxDB', async () => (await post('/query?q=CREATE+DATABASE+p')).ok);
  assert.equal((await post('/api/v1/prom/write?db=p', writeBody(series))).status, 204);
  return url;
}

const stored = [
  { __name__: 'm', job: 'api' },
  { __name__: 'm', job: 'api-canary' },
  { __name__: 'm', job: 'my-api', source: 'kafka' },
  { __name__: 'm', job: 'API' },
  { __name__: 'm', job: 'db', source: 'influxdb-old' },
  { __name__: 'm' },
  { __name__: 'm_total', job: 'api' },
  { __name__: 'n', job: 'db' },
].map((labels, i) => ({ ...labels, i: String(i) }));

const patterns = [
  'api',
  'api|db',
  'api.*',
  '.*api',
  'a.i',
  '(?i)api',
  '',
  'api|',
  '.*',
  '.+',
  '^api$',
  '(api)?',
  '[a-d]+',
  '[^a].*',
  'api(-canary)?',
  'd[ab]',
];
const selectors = [
  ...patterns.flatMap((pattern) => [`m{job=~"${pattern}"}`, `m{job!~"${pattern}"}`]),
  'm{job=""}',
  'm{job!=""}',
  'm{job!="api"}',
  'm{none=~"a|"}',
  'm{none!~"a"}',
  'm{none=~"a"}',
  '{__name__=~"m"}',
  '{__name__=~"m|n"}',
  '{__name__=~"m.+"}',
  '{__name__!~"m", job="api"}',
  '{job=~"db"}',
  'm{source="kafka"}',
  'm{source="influxdb"}',
  'm{source!="influxdb"}',
  '{source=~"kaf"}',
  '{source="influxdb"}',
];

test('matchers select from InfluxDB what they would from Prometheus', async (t) => {
  const url = await startInflux(
    t,
    stored.map((labels) => floats(labels, 3)),
  );
  const settings = {
    read_path: '/api/v1/prom/read?db=p',
    labels: { source: 'influxdb' },
    discover_labels: false,
  };
  const gateway = await startGateway(t, { groups: [group('influxdb', [url], settings)] });
  const got = {};
  const want = {};
  for (const selector of selectors) {
    const series = await readComplete(gateway, { selector });
    got[selector] = series
      .map(({ labels }) => labels.i)
      .sort()
      .join();
    want[selector] = stored
      .map((labels) => ({ source: 'influxdb', ...labels }))
      .filter((labels) =>
        parseSelector(selector).every((each) => matches(each, labels[each.name] ?? '')),
      )
      .map(({ i }) => i)
      .join();
  }
  assert.deepEqual(got, want);
  const jobs = await api(gateway.url, 'label/job/values', { 'match[]': 'm{job=~"api|db"}' });
  assert.deepEqual(jobs.data, ['api', 'db']);
});
