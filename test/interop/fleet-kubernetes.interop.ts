// Discovery against the real kube-apiserver, with real Prometheus servers as the pods.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { floats } from '../support/fake.ts';
import { shardLabels } from '../support/fake-kubernetes.ts';
import { namesAt, tempFile, untilNames } from '../support/fleets.ts';
import { runCli, startGateway } from '../support/gateway.ts';
import { startKubernetes } from '../support/kubernetes.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';

const READ = { selector: '{__name__=~"shard_.*"}' };

test('shards are known from a real API server', async (t) => {
  const startShard = async (shard: number) => {
    const name = `prometheus-k8s-${shard > 0 ? `shard-${shard}-` : ''}`;
    const external = { prometheus: 'mon/k8s', prometheus_replica: `${name}0` };
    const server = await startPrometheus(t, { external });
    await server.write([floats({ __name__: `shard_${shard}` }, 3)]);
    return { shard, name, web: Number(new URL(server.url).port) };
  };
  const [k8s, ...shards] = await Promise.all([startKubernetes(t), startShard(0), startShard(1)]);
  await k8s.createNamespace('mon');
  await k8s.createServiceAccount('mon', 'gateway');
  await k8s.createPod('mon', 'unrelated', { statefulSet: 'unrelated' });
  const create = ({ shard, name, web }, replica: number) =>
    k8s.createPod('mon', name + replica, {
      labels: { app: 'prometheus', ...shardLabels(shard) },
      ports: { web },
    });
  for (const shard of shards) await Promise.all([create(shard, 0), create(shard, 1)]);
  await k8s.setPodStatus('mon', 'prometheus-k8s-0');
  const api_server = {
    url: k8s.url,
    bearer_token: await k8s.mintToken('mon', 'gateway'),
    tls_config: { ca_file: k8s.ca_file },
  };
  const kubernetes = { namespaces: ['mon'], selector: 'app=prometheus', api_server };
  const config = { groups: [{ name: 'k8s', kubernetes }], discovery: { refresh_interval: '1s' } };
  const check = () => runCli(t, ['check', `--config.file=${tempFile(t, config)}`]).exit;
  const { url, logs, instance } = await startGateway(t, config);
  const [source] = instance.gateway.fleet.groups[0].sources;
  const pod = 'prometheus-k8s-shard-1-0';

  await t.test('a missing permission names the verb, the resource and the namespace', async () => {
    assert.match(await namesAt(url, READ), /^503 .*cannot list pods in namespace mon/);
    await k8s.allowPods('mon', 'gateway', ['list']);
    await untilNames(url, /cannot watch pods in namespace mon/, READ);
    const { code, stdout } = await check();
    assert.match(stdout, /^error: .*cannot watch pods in namespace mon.*verb watch/m);
    assert.match(stdout, /^ {4}mon\/prometheus-k8s-0 {2}http:\/\/127.0.0.1:\d+ {2}\{/m);
    assert.equal(code, 1);
    await k8s.allowPods('mon', 'gateway', ['watch']);
    await eventually('the watch', () => !source.error);
  });

  await t.test('a pending shard fails by name, and one ready pod is enough', async () => {
    assert.match(await namesAt(url, READ), /^503 .*k8s\/mon\/k8s shard 1: .*is Pending/);
    await k8s.setPodStatus('mon', pod);
    await untilNames(url, 'shard_0 shard_1', READ);
    await k8s.setPodStatus('mon', pod, { ready: false });
    await untilNames(url, /shard 1: .*is not ready/, READ);
  });

  await t.test('a shard is required while its pods are recreated', async () => {
    await Promise.all([pod, 'prometheus-k8s-shard-1-1'].map((name) => k8s.deletePod('mon', name)));
    await untilNames(url, /shard 1: its servers have left discovery/, READ);
    await create(shards[1], 0);
    await k8s.setPodStatus('mon', pod);
    await untilNames(url, 'shard_0 shard_1', READ);
    assert.equal(source.error, undefined);
  });

  await t.test('the last good list outlasts the API server', async () => {
    await k8s.stop();
    await eventually('the loss', () => logs.some(({ error }) => /API .*REFUSED/.test(error)));
    assert.equal(await namesAt(url, READ), 'shard_0 shard_1');
    await k8s.start();
    await k8s.setPodStatus('mon', pod, { ready: false });
    await untilNames(url, /shard 1: .*is not ready/, READ);
  });
});
