import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { plain, read } from '../support/client.ts';
import { floats } from '../support/fake.ts';
import { namesAt, startHolding } from '../support/fleets.ts';
import { group, serveCli, startGateway } from '../support/gateway.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { requireTool } from '../support/require-tool.ts';
import { killWorker, workersOf } from '../support/workers.ts';

test("the workers' one /metrics is clean under promtool, also after one has died", async (t) => {
  requireTool('promtool', 'prometheus');
  const gateway = await serveCli(t, [
    `--backend=${(await startHolding(t, 'a')).url}`,
    '--workers=2',
  ]);
  const assertClean = async () => {
    assert.equal(await namesAt(gateway.url), 'a');
    const input = await (await fetch(`${gateway.url}/metrics`)).text();
    const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], {
      input,
      encoding: 'utf8',
    });
    assert.deepEqual([status, stderr], [0, '']);
    const series = input.match(/^[^#\s].*(?= )/gm) ?? [];
    assert.equal(new Set(series).size, series.length);
  };
  await assertClean();
  await killWorker(gateway, workersOf(gateway)[0]);
  await assertClean();
});

test('a snapshot server is the history of a live one', async (t) => {
  const external = { cluster: 'eu', replica: 'a' };
  const start = () => startPrometheus(t, { external, flags: ['--web.enable-admin-api'] });
  const [old, live, history] = await Promise.all([start(), start(), start()]);
  const dataOf = async ({ api }) => (await api('status/flags')).data['storage.tsdb.path'];
  const { labels, samples } = floats({ __name__: 'm' }, 400);
  await old.write([{ labels, samples: samples.slice(0, 300) }]);
  await live.write([{ labels, samples: samples.slice(200) }]);
  const snapshot = await fetch(`${old.url}/api/v1/admin/tsdb/snapshot`, { method: 'POST' });
  const { name } = (await snapshot.json()).data;
  cpSync(join(await dataOf(old), 'snapshots', name), await dataOf(history), { recursive: true });
  await history.stop();
  await history.start();

  const border = '1970-01-01T01:00:00Z';
  const { url } = await startGateway(t, {
    groups: [
      group('live', [live], { min_time: border }),
      group('history', [history], { max_time: border }),
    ],
  });
  assert.deepEqual(plain((await read(url)).series), [
    { labels: { ...labels, cluster: 'eu' }, samples },
  ]);
  await history.stop();
  assert.equal(await namesAt(url, { startMs: 3_600_001 }), 'm');
  assert.match(await namesAt(url), /^503 .*history/);
});
