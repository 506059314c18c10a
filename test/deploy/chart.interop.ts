import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { hashSync } from 'bcryptjs';
import { parse } from 'yaml';
import { read } from '../support/client.ts';
import { manySeries, startFake } from '../support/fake.ts';
import { group, settingsOf } from '../support/gateway.ts';
import { tempFolder } from '../support/net.ts';
import { CHART, outOfDate, ROOT, textOf } from '../support/repository.ts';
import { EVERYTHING, renderChart, renderTemplates } from './helm.ts';
import { VERSION } from './installed.ts';
import { plainManifests } from './manifests.ts';
import { startPod } from './pod.ts';
import { run } from './tools.ts';

const STACK = { kubePrometheusStack: { namespace: 'monitoring' } };
const NGINX = 'nginx.ingress.kubernetes.io';
const on = { enabled: true };
const ingress = { ...on, host: 'metrics.example.com' };
const httpRoute = { ...on, parentRefs: [{ name: 'public' }] };
const WATCHING = { kubePrometheusStack: { namespace: 'monitoring', discovery: 'kubernetes' } };
const datasourceOf = ({ datasource }) => parse(Object.values(datasource.data)[0]).datasources[0];
const configOf = ({ configmap }) => parse(configmap.data['promweave.yml']);

test('one value finds the replicas of a kube-prometheus-stack', async () => {
  const chart = await renderChart(STACK);
  assert.deepEqual(configOf(chart).groups, [
    group('monitoring', ['dns+http://prometheus-operated.monitoring.svc:9090']),
  ]);
  assert.equal(settingsOf(configOf(chart)).config.groups[0].replicas[0].url.lookup, 'dns');
  assert.equal(chart.deployment.spec.template.spec.containers[0].image, `promweave:${VERSION}`);
  assert.equal(chart.deployment.spec.template.spec.automountServiceAccountToken, false);
  assert.deepEqual([chart.rbac, chart.serviceaccount], [undefined, undefined]);
});

test('with everything on', async (t) => {
  const values = EVERYTHING;
  const chart = await renderChart(values, 'eu');
  const { metadata, spec: pod } = chart.deployment.spec.template;

  await t.test('every template renders', () => {
    const templates = readdirSync(join(ROOT, CHART, 'templates'));
    assert.equal(
      Object.keys(chart).length,
      templates.filter((name) => name.endsWith('.yaml')).length,
    );
    assert.deepEqual(pod.tolerations, values.tolerations);
    assert.equal(JSON.parse(chart.dashboard.data['promweave.json']).uid, 'promweave');
  });

  await t.test('the selectors find the pods, and the autoscaler alone counts them', () => {
    for (const selector of [
      chart.service.spec.selector,
      chart.deployment.spec.selector.matchLabels,
      chart.poddisruptionbudget.spec.selector.matchLabels,
      chart.networkpolicy.spec.podSelector.matchLabels,
      pod.topologySpreadConstraints[0].labelSelector.matchLabels,
    ])
      assert.deepEqual({ ...metadata.labels, ...selector }, metadata.labels);
    assert.equal(chart.hpa.spec.scaleTargetRef.name, chart.deployment.metadata.name);
    assert.equal(chart.deployment.spec.replicas, undefined);
  });

  await t.test('TLS and the prefix reach the probes, the routes, Grafana and the scrapes', () => {
    assert.equal(pod.containers[0].readinessProbe.httpGet.scheme, 'HTTPS');
    assert.equal(chart.ingress.metadata.annotations[`${NGINX}/backend-protocol`], 'HTTPS');
    assert.equal(chart.ingress.spec.rules[0].http.paths[0].path, '/x');
    assert.equal(chart.httproute.spec.rules[0].matches[0].path.value, '/x');
    assert.equal(datasourceOf(chart).url, 'https://eu-promweave.monitoring.svc:9201/x');
    assert.deepEqual(chart.servicemonitor.spec.endpoints, [
      { port: 'http', path: '/x/metrics', scheme: 'https', interval: '15s' },
    ]);
  });

  await t.test('the rules are sound, and watch this release', async () => {
    const file = join(tempFolder(t), 'rules.yml');
    writeFileSync(file, JSON.stringify(chart.prometheusrule.spec));
    assert.match(await run('promtool', ['check', 'rules', file]), /SUCCESS/);
    for (const { expr, annotations } of chart.prometheusrule.spec.groups[0].rules) {
      assert.match(expr, /job="eu-promweave", namespace="monitoring"/);
      assert.match(annotations.runbook_url, /^https:\/\/example.com\/runbook#/);
    }
  });
});

test("the grace period and the clients' timeouts follow the gateway's timeouts", async () => {
  const timeouts = { read: '1h1.5m', shutdown_delay: 0, shutdown: '5m500ms' };
  const chart = await renderChart({
    ...STACK,
    ingress,
    httpRoute,
    reader: on,
    config: { timeouts },
  });
  assert.equal(chart.deployment.spec.template.spec.terminationGracePeriodSeconds, 311);
  assert.equal(chart.ingress.metadata.annotations[`${NGINX}/proxy-read-timeout`], '3720');
  assert.equal(chart.httproute.spec.rules[0].timeouts.request, '1h2m0s');
  assert.equal(datasourceOf(chart).jsonData.timeout, 3720);
});

test("the reader's settings and clients' limits reach the gateway, and Grafana waits for query.timeout", async () => {
  const query = { timeout: '10m', max_samples: 100_000_000, default_step: '30s' };
  const clients = [{ name: 'team', bearer_token: 'token', limits: { samples: 50_000_000 } }];
  const chart = await renderChart({ ...STACK, reader: on, config: { query, clients } });
  const { config } = settingsOf(configOf(chart));
  assert.deepEqual([config.query.max_samples, config.clients[0].limits.samples], [1e8, 5e7]);
  assert.equal(datasourceOf(chart).jsonData.timeout, 630);
});

test('the ingress asks for the settings of nginx.conf, which the proxy tests run', async () => {
  const { annotations } = (await renderChart({ ...STACK, ingress })).ingress.metadata;
  const renamed = { 'proxy-body-size': 'client_max_body_size', 'upstream-hash-by': 'hash' };
  for (const [key, value] of Object.entries(annotations)) {
    const name = key.slice(NGINX.length + 1);
    const directive = renamed[name] ?? name.replaceAll('-', '_');
    if (name !== 'backend-protocol')
      assert.ok(textOf('deploy/nginx.conf').includes(` ${directive} ${value}`), key);
  }
});

test('egress is closed only where the policy knows the backends', async () => {
  const config = { groups: [group('us', ['http://us.example.com'])] };
  const typesWith = async (values) => (await renderChart(values)).networkpolicy.spec.policyTypes;
  const egress = [{ ports: [{ port: 80 }] }];
  const both = ['Ingress', 'Egress'];
  assert.deepEqual(await typesWith({ ...STACK, networkPolicy: on }), both);
  assert.deepEqual(await typesWith({ config, networkPolicy: on }), ['Ingress']);
  assert.deepEqual(await typesWith({ config, networkPolicy: { ...on, egress } }), both);
});

test('each watched namespace of this cluster gets a Role and an egress rule', async () => {
  const watch = (name, namespaces, more = {}) => ({
    name,
    kubernetes: { namespaces, port: 'web', ...more },
  });
  const groups = [
    watch('teams', ['a', 'monitoring']),
    watch('elsewhere', ['b'], { api_server: { url: 'https://eu.example.com' } }),
  ];
  const values = {
    ...WATCHING,
    config: { groups },
    networkPolicy: { ...on, egress: [{ ports: [{ port: 80 }] }] },
  };
  const chart = await renderChart(values);
  const roles = chart.rbac.filter(({ kind }) => kind === 'Role');
  assert.deepEqual(
    roles.map(({ metadata }) => metadata.namespace),
    ['a', 'monitoring'],
  );
  assert.deepEqual(roles[0].rules, [
    { apiGroups: [''], resources: ['pods'], verbs: ['list', 'watch'] },
  ]);
  const ports = chart.networkpolicy.spec.egress.map((rule) => rule.ports.map(({ port }) => port));
  assert.deepEqual(ports, [[53, 53], [443, 6443], ['web'], [9090, 'web'], [80]]);

  const own = await renderChart({
    ...values,
    rbac: { create: false },
    serviceAccount: { name: 'own' },
  });
  assert.deepEqual([own.rbac, own.serviceaccount], [undefined, undefined]);
  assert.equal(own.deployment.spec.template.spec.serviceAccountName, 'own');
});

test('with no port set, egress is open to both of the names that the gateway takes', async () => {
  const kubePrometheusStack = { ...WATCHING.kubePrometheusStack, port: null };
  const chart = await renderChart({ kubePrometheusStack, networkPolicy: on });
  assert.equal(settingsOf(configOf(chart)).config.groups[0].kubernetes.port, undefined);
  assert.deepEqual(chart.networkpolicy.spec.egress.at(-1).ports, [
    { port: 'web' },
    { port: 'http-web' },
  ]);
});

test("the policy for Prometheus's pods is opt-in, and admits only the gateway", async () => {
  const policyWith = async (stack) =>
    (
      await renderChart(
        { kubePrometheusStack: { namespace: 'stack', ...stack }, networkPolicy: on },
        'eu',
      )
    )['prometheus-networkpolicy'];
  assert.equal(await policyWith({}), undefined);

  const { metadata, spec } = await policyWith({ networkPolicy: on });
  assert.deepEqual([metadata.namespace, metadata.name], ['stack', 'monitoring.eu-promweave']);
  assert.equal(spec.podSelector.matchLabels['app.kubernetes.io/part-of'], 'kube-prometheus');
  assert.deepEqual(spec.policyTypes, ['Ingress']);
  const gateway = {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'monitoring' } },
    podSelector: {
      matchLabels: { 'app.kubernetes.io/name': 'promweave', 'app.kubernetes.io/instance': 'eu' },
    },
  };
  assert.deepEqual(spec.ingress, [{ ports: [{ port: 9090 }], from: [gateway] }]);

  const podSelector = { matchLabels: { app: 'mine' } };
  const own = await policyWith({
    discovery: 'kubernetes',
    group: { kubernetes: { port: 'proxy' } },
    networkPolicy: { ...on, podSelector },
  });
  assert.deepEqual(own.spec.podSelector, podSelector);
  assert.deepEqual(own.spec.ingress[0].ports, [{ port: 'proxy' }]);
});

test('the data source tells Grafana the scrape interval', async () => {
  const intervalWith = async (datasource) =>
    datasourceOf(await renderChart({ ...STACK, reader: { ...on, datasource } })).jsonData
      .timeInterval;
  assert.equal(await intervalWith({}), '30s');
  assert.equal(await intervalWith({ timeInterval: '1m' }), '1m');
  assert.equal(await intervalWith({ settings: { jsonData: { timeInterval: '5s' } } }), '5s');
});

test('reader.pushdown is a flag of the gateways, and not of the rulers', async () => {
  const chart = await renderChart({ ...EVERYTHING, reader: { ...on, pushdown: true } });
  const hasFlag = ({ spec }) => spec.template.spec.containers[0].args.includes('--query.pushdown');
  assert.equal(hasFlag(chart.deployment), true);
  assert.equal(hasFlag(chart.ruler.find(({ kind }) => kind === 'StatefulSet')), false);
  assert.equal(hasFlag((await renderChart(EVERYTHING)).deployment), false);
});

test('only a group that names no namespace gets a ClusterRole', async () => {
  const { rbac } = await renderChart({ config: { groups: [{ name: 'all', kubernetes: {} }] } });
  assert.deepEqual(
    rbac.map(({ kind }) => kind),
    ['ClusterRole', 'ClusterRoleBinding'],
  );
});

for (const [limit, memory, expected] of [
  ['1.5Gi', '', '768MiB'],
  [2147483648, '', '1024MiB'],
  ['2G', '1Gi', '1024MiB'],
  [null, '', undefined],
]) {
  test(`GOMEMLIMIT under a limit of ${limit}, with reader.memory "${memory}"`, async () => {
    const values = {
      ...STACK,
      reader: { ...on, memory },
      resources: { limits: { memory: limit } },
    };
    const [{ env }] = (await renderChart(values)).deployment.spec.template.spec.containers;
    assert.equal(env.find(({ name }) => name === 'GOMEMLIMIT')?.value, expected);
  });
}

test('values that --reuse-values leaves out have the defaults of values.yaml', async () => {
  const base = { networkPolicy: { ...on, from: [{ podSelector: {} }] } };
  assert.deepEqual(
    await renderTemplates({
      kubePrometheusStack: { ...WATCHING.kubePrometheusStack, selector: null, networkPolicy: null },
      networkPolicy: { ...base.networkPolicy, apiServer: null },
      reader: { ...on, image: null, memory: null, datasource: null },
      httpRoute: { ...httpRoute, hostnames: null, annotations: null, timeout: null },
      rbac: null,
      serviceAccount: null,
    }),
    await renderTemplates({ ...WATCHING, ...base, reader: on, httpRoute }),
  );
  assert.deepEqual(
    await renderTemplates({
      ...base,
      kubePrometheusStack: { ...STACK.kubePrometheusStack, discovery: null },
      reader: null,
      httpRoute: null,
    }),
    await renderTemplates({ ...STACK, ...base }),
  );
});

for (const [values, error] of [
  [{ kubePrometheusStack: {} }, /set kubePrometheusStack.namespace or config.groups/],
  [
    { kubePrometheusStack: { networkPolicy: on }, config: { groups: [group('a', ['http://a'])] } },
    /networkPolicy needs kubePrometheusStack.namespace/,
  ],
  [
    {
      kubePrometheusStack: { namespace: 'a', networkPolicy: { podSelector: { matchLabels: {} } } },
    },
    /matchLabels/,
  ],
  [{ reader: { datasource: { timeInterval: '30' } } }, /timeInterval/],
  [{ replicas: 3 }, /'replicas' not allowed/],
  [{ routePrefix: 'x/' }, /routePrefix/],
  [{ config: { timeouts: { read: 120 } } }, /timeouts\/read/],
  [{ ingress: on }, /ingress.host/],
  [{ ingress, networkPolicy: on }, /networkPolicy.from/],
  [{ ingress: { ...ingress, annotations: { [`${NGINX}/proxy-http-version`]: '1.0' } } }, /1\.1/],
  [{ webConfig: { tls: true } }, /webConfig.secretName/],
  [{ autoscaling: { ...on, minReplicas: 9 } }, /maxReplicas/],
  [{ httpRoute: on }, /httpRoute.parentRefs/],
  [{ httpRoute: { ...httpRoute, timeout: '1d' } }, /httpRoute\/timeout/],
  [{ httpRoute, networkPolicy: on }, /networkPolicy.from/],
  [{ reader: { ...on, memory: '1Gi' } }, /reader.memory/],
  [{ reader: { pushdown: true } }, /reader.pushdown needs reader.enabled/],
  [{ reader: on, config: { query_url: 'http://reader' } }, /query_url/],
  [
    { config: { groups: [{ name: 'a', kubernetes: { namespaces: 'a' } }] } },
    /kubernetes.namespaces/,
  ],
]) {
  test(`refused: ${JSON.stringify(values)}`, () =>
    assert.rejects(renderChart({ ...STACK, ...values }), error));
}

test('the gateway starts on the rendered arguments, config and mounts', async (t) => {
  const backend = await startFake(t, { series: manySeries(3) });
  const authorization = { credentials_file: '/etc/promweave/secrets/eu/token' };
  const { deployment, configmap, servicemonitor } = await renderChart({
    config: { groups: [group('eu', [backend], { authorization })] },
    secrets: ['eu'],
    webConfig: { secretName: 'web' },
    routePrefix: '/x',
    corsOrigin: 'https://(a|b)\\.example',
    workers: 2,
    serviceMonitor: on,
  });
  const secrets = {
    eu: { token: 'for-eu' },
    web: { 'web.yml': `basic_auth_users: {reader: '${hashSync('password', 4)}'}` },
  };
  const { spec } = deployment.spec.template;
  const { url } = await startPod(t, spec, { ...secrets, promweave: configmap.data });

  const [{ startupProbe, readinessProbe, livenessProbe }] = spec.containers;
  for (const { httpGet } of [startupProbe, readinessProbe, livenessProbe])
    assert.equal((await fetch(new URL(httpGet.path, url))).status, 200);
  const headers = { authorization: `Basic ${btoa('reader:password')}` };
  const [{ path }] = servicemonitor.spec.endpoints;
  assert.equal((await fetch(new URL(path, url), { headers })).status, 200);
  assert.equal((await read(url)).status, 401);
  assert.equal((await read(url, { http: { headers } })).series.length, 3);
  assert.equal(backend.reads[0].headers.authorization, 'Bearer for-eu');
});

test('the values in docs/guides/kubernetes.md render', async () => {
  const blocks = textOf('docs/guides/kubernetes.md').matchAll(/```yaml\n(.*?)```/gs);
  const [clusters, rules] = await Promise.all(
    [...blocks].map(([, values]) => renderChart(parse(values))),
  );
  assert.equal(configOf(clusters).groups[0].name, 'eu');
  const { data } = rules.ruler.find(({ kind }) => kind === 'ConfigMap');
  assert.match(data['rules.yml'], /alert: TargetDown/);
});

test('the plain manifests are current', async () => {
  for (const [path, text] of await plainManifests())
    assert.equal(textOf(path), text, outOfDate(path));
});
