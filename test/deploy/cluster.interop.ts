// The chart, installed by Helm on a real API server, and its pod run before real Prometheus servers.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from 'yaml';
import { startKubernetes } from '../support/kubernetes.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { CHART } from '../support/repository.ts';
import { floatSample } from '../support/samples.ts';
import { EVERYTHING, helm } from './helm.ts';
import { startPod } from './pod.ts';

const RESTRICTED = { 'pod-security.kubernetes.io/enforce': 'restricted' };
const CORE = '/api/v1/namespaces/gateway';
const DEPLOYMENT = '/apis/apps/v1/namespaces/gateway/deployments/promweave';
const STATEFUL_SET = '/apis/apps/v1/namespaces/gateway/statefulsets/promweave-ruler';
const off = { enabled: false };
const STACK = { kubePrometheusStack: { namespace: 'monitoring' } };
// The servers share an address, so each pod names its own port.
const group = { kubernetes: { port: 'web' } };
const WATCHING = {
  kubePrometheusStack: { namespace: 'monitoring', discovery: 'kubernetes', group },
  reader: { enabled: true },
  routePrefix: '/x',
};

test('the chart in a restricted namespace', async (t) => {
  const cluster = await startKubernetes(t);
  const { api } = cluster;
  await cluster.createNamespace('gateway', RESTRICTED);
  await cluster.createNamespace('monitoring');
  const kubeconfig = cluster.writeKubeconfig();
  const release = (command: string, values: object, ...flags: string[]) =>
    helm([command, 'promweave', CHART, '--namespace=gateway', ...flags], values, kubeconfig);
  /** Pod security only warns of a Deployment. It refuses pods, so this asks for one. */
  const admitPod = async (owner = DEPLOYMENT) => {
    const { template, volumeClaimTemplates = [] } = (await api('GET', owner)).spec;
    const { metadata, spec } = template;
    for (const claim of volumeClaimTemplates) {
      await api('POST', `${CORE}/persistentvolumeclaims?dryRun=All`, claim);
      const { name } = claim.metadata;
      spec.volumes.push({ name, persistentVolumeClaim: { claimName: name } });
    }
    const pod = { metadata: { ...metadata, name: 'promweave' }, spec };
    return (await api('POST', `${CORE}/pods?dryRun=All`, pod)).spec;
  };
  const hasToken = ({ volumes }) => volumes.some(({ projected }) => projected);
  let notes = '';

  await t.test('installs, and its pod is admitted without a token', async () => {
    await release('install', STACK);
    assert.equal(hasToken(await admitPod()), false);
  });

  await t.test('upgrades to every kind that Kubernetes has built in', async () => {
    const custom = { httpRoute: off, serviceMonitor: off, prometheusRule: off };
    const config = { groups: [{ name: 'all', kubernetes: {} }] };
    await release('upgrade', { ...EVERYTHING, ...custom, config });
    assert.equal(hasToken(await admitPod()), true);
  });

  await t.test('a ruler is admitted, and a change of rules restarts no pod', async () => {
    assert.equal(hasToken(await admitPod(STATEFUL_SET)), true);
    const podsWith = async (expr: string) => {
      const groups = [{ name: 'a', rules: [{ record: 'a', expr }] }];
      const ruler = { enabled: true, storage: EVERYTHING.ruler.storage, groups };
      await release('upgrade', { ...STACK, ruler });
      const { data } = await api('GET', `${CORE}/configmaps/promweave-ruler`);
      assert.deepEqual(parse(data['rules.yml']), { groups });
      const owners = await Promise.all([DEPLOYMENT, STATEFUL_SET].map((path) => api('GET', path)));
      return owners.map(({ spec }) => spec.template);
    };
    assert.deepEqual(await podsWith('sum(up)'), await podsWith('count(up)'));
    assert.equal(hasToken(await admitPod(STATEFUL_SET)), false);
  });

  await t.test('upgrades back, and its pod needs no account that is gone', async () => {
    await release('upgrade', STACK);
    assert.equal((await admitPod()).serviceAccountName, 'default');
  });

  await t.test('an unknown field and a privileged pod are refused', async () => {
    await assert.rejects(
      release('upgrade', { ...STACK, affinity: { nodeAfinity: {} } }),
      /nodeAfinity/,
    );
    await release('upgrade', { ...STACK, securityContext: { allowPrivilegeEscalation: true } });
    await assert.rejects(admitPod(), /violates PodSecurity/);
  });

  await t.test('its account may list the pods of the stack, and little else', async () => {
    notes = await release('upgrade', WATCHING);
    const token = await cluster.mintToken('gateway', (await admitPod()).serviceAccountName);
    const get = (path: string) => api('GET', `/api/v1/${path}`, undefined, token);
    await eventually('the Role to apply', () => get('namespaces/monitoring/pods'));
    for (const path of [
      'pods',
      'namespaces/gateway/pods',
      'namespaces/monitoring/pods/a',
      'namespaces/monitoring/secrets',
    ])
      await assert.rejects(get(path), /: 403 /);
  });

  await t.test("its pod answers Grafana from the stack's pods", async (t) => {
    const now = Date.now();
    const addPod = async (shard: number, replica: number, instances: string[], more = {}) => {
      const name = `prometheus-k8s-shard-${shard}-${replica}`;
      const external = { prometheus: 'monitoring/k8s', prometheus_replica: name, ...more };
      const server = await startPrometheus(t, { external });
      const samples = [floatSample(now - 1000, 1)];
      await server.write(
        instances.map((instance) => ({ labels: { __name__: 'up', instance }, samples })),
      );
      const labels = {
        'app.kubernetes.io/name': 'prometheus',
        'operator.prometheus.io/name': 'k8s',
        'operator.prometheus.io/shard': String(shard),
      };
      await cluster.createPod('monitoring', name, {
        labels,
        ports: { web: Number(new URL(server.url).port) },
      });
      return { ...server, name };
    };
    // Replica 0 has missed the target b.
    const [first, second] = await Promise.all([addPod(0, 0, ['a']), addPod(0, 1, ['a', 'b'])]);
    for (const { name } of [first, second]) await cluster.setPodStatus('monitoring', name);

    const { spec } = (await api('GET', DEPLOYMENT)).spec.template;
    const dataOf = async (name: string) => (await api('GET', `${CORE}/configmaps/${name}`)).data;
    const token = await cluster.mintToken('gateway', spec.serviceAccountName);
    const gateway = await startPod(
      t,
      spec,
      { promweave: await dataOf('promweave') },
      { account: { ...cluster, token } },
    );
    const onLoopback = (url: string) => {
      assert.equal(new URL(url).host, 'promweave.gateway.svc:9201');
      return new URL(new URL(url).pathname, gateway.url).href;
    };
    const [provisioning] = Object.values(await dataOf('promweave-datasource'));
    const [{ url, jsonData }] = parse(provisioning).datasources;
    const askAsGrafana = async () => {
      const body = new URLSearchParams({ query: 'sum(up)', time: String(now / 1000) });
      return (
        await fetch(`${onLoopback(url)}/api/v1/query`, { method: jsonData.httpMethod, body })
      ).json();
    };
    const sumOf = (answer) => answer.data?.result[0]?.value[1];
    const untilSumIs = (sum: string) =>
      eventually(`a sum of ${sum}`, async () => {
        const answer = await askAsGrafana();
        assert.equal(sumOf(answer), sum, JSON.stringify(answer));
        return true;
      });
    await untilSumIs('2');

    const [forReader, forReplica] = notes.match(/^ {2}remoteRead:\n( {4}.*\n)+/gm).map((block) => {
      const [entry] = parse(block).remoteRead;
      // The operator writes the same keys in snake case.
      const pairs = Object.entries({ ...entry, url: onLoopback(entry.url) }).map(([key, value]) => [
        key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
        value,
      ]);
      return { remote_read: [Object.fromEntries(pairs)] };
    });

    await t.test('each printed remoteRead block counts a target once', async () => {
      const reader = await startPrometheus(t, {
        external: { prometheus: 'reader' },
        config: forReader,
      });
      assert.equal(sumOf(await reader.query('sum(up)', now)), '2');
      await first.reload(forReplica);
      assert.equal(sumOf(await first.query('sum(up{instance="a"})', now)), '1');
      assert.equal(sumOf(await first.query('sum(up{instance="b"})', now)), '1');
    });

    await t.test(
      'a pending shard fails the query by name, until a pod of it is ready',
      async () => {
        const { name } = await addPod(1, 0, ['c']);
        const error = await eventually('a failure', async () => (await askAsGrafana()).error);
        assert.match(error, /shard.1/);
        await cluster.setPodStatus('monitoring', name);
        await untilSumIs('3');
      },
    );

    await t.test(
      'with the printed external label, a later shard counts its target once',
      async () => {
        const { externalLabels } = parse(/^ {2}externalLabels:\n.*/m.exec(notes)[0]);
        // The operator's config reloader fills in the variable.
        const labels = JSON.parse(JSON.stringify(externalLabels).replace('$(SHARD)', '2'));
        const later = await addPod(2, 0, ['d'], labels);
        await cluster.setPodStatus('monitoring', later.name);
        await untilSumIs('4');
        await later.reload(forReplica);
        assert.equal(sumOf(await later.query('sum(up)', now)), '1');
      },
    );
  });
});
