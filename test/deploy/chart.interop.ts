import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { hashSync } from 'bcryptjs';
import { parse } from 'yaml';
import { read } from '../support/client.ts';
import { manySeries, startFake } from '../support/fake.ts';
import { group, serveCli, settingsOf } from '../support/gateway.ts';
import { tempFolder } from '../support/net.ts';
import { CHART, outOfDate, ROOT, textOf } from '../support/repository.ts';
import { LOOPBACK, VERSION } from './installed.ts';
import { plainManifests } from './manifests.ts';
import { renderChart, run } from './tools.ts';

const STACK = { kubePrometheusStack: { namespace: 'monitoring' } };
const NGINX = 'nginx.ingress.kubernetes.io';
const on = { enabled: true };
const ingress = { ...on, host: 'metrics.example.com' };
const configOf = ({ configmap }) => parse(configmap.data['promweave.yml']);

test('one value finds the replicas of a kube-prometheus-stack', async () => {
  const chart = await renderChart(STACK);
  assert.deepEqual(configOf(chart).groups, [
    group('monitoring', ['dns+http://prometheus-operated.monitoring.svc:9090']),
  ]);
  assert.equal(settingsOf(configOf(chart)).config.groups[0].replicas[0].url.lookup, 'dns');
  assert.equal(chart.deployment.spec.template.spec.containers[0].image, `promweave:${VERSION}`);
  assert.match(chart.notes, /url: http:\/\/promweave.monitoring.svc:9201\/api\/v1\/read/);
});

test('with everything on', async (t) => {
  const values = {
    ...STACK,
    ingress: { ...ingress, tlsSecretName: 'tls', annotations: { a: 'b' } },
    autoscaling: on,
    networkPolicy: { ...on, from: [{ namespaceSelector: {} }] },
    serviceMonitor: { ...on, labels: { release: 'stack' }, endpoint: { interval: '15s' } },
    prometheusRule: { ...on, runbookUrl: 'https://example.com/runbook' },
    dashboard: on,
    webConfig: { secretName: 'web', tls: true },
    secrets: ['eu.tokens', '123'],
    routePrefix: '/x',
    imagePullSecrets: [{ name: 'registry' }],
    podLabels: { team: 'sre', 'app.kubernetes.io/name': 'other' },
    podAnnotations: { a: 'b' },
    nodeSelector: { pool: 'a' },
    tolerations: [{ operator: 'Exists' }],
    priorityClassName: 'high',
  };
  const chart = await renderChart(values, 'eu');
  const { metadata, spec: pod } = chart.deployment.spec.template;

  await t.test('every template renders', () => {
    const templates = readdirSync(join(ROOT, CHART, 'templates'));
    assert.equal(Object.keys(chart).length, templates.filter((name) => name[0] !== '_').length);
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

  await t.test('TLS and the prefix reach the probes, the ingress and the scrapes', () => {
    assert.equal(pod.containers[0].readinessProbe.httpGet.scheme, 'HTTPS');
    assert.equal(chart.ingress.metadata.annotations[`${NGINX}/backend-protocol`], 'HTTPS');
    assert.equal(chart.ingress.spec.rules[0].http.paths[0].path, '/x');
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

test("the grace period and the ingress's timeout follow the gateway's timeouts", async () => {
  const timeouts = { read: '1h1.5m', shutdown_delay: 0, shutdown: '5m500ms' };
  const chart = await renderChart({ ...STACK, ingress, config: { timeouts } });
  assert.equal(chart.deployment.spec.template.spec.terminationGracePeriodSeconds, 311);
  assert.equal(chart.ingress.metadata.annotations[`${NGINX}/proxy-read-timeout`], '3720');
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

for (const [values, error] of [
  [{ kubePrometheusStack: {} }, /set kubePrometheusStack.namespace or config.groups/],
  [{ replicas: 3 }, /'replicas' not allowed/],
  [{ routePrefix: 'x/' }, /routePrefix/],
  [{ config: { timeouts: { read: 120 } } }, /timeouts\/read/],
  [{ ingress: on }, /ingress.host/],
  [{ ingress, networkPolicy: on }, /networkPolicy.from/],
  [{ ingress: { ...ingress, annotations: { [`${NGINX}/proxy-http-version`]: '1.0' } } }, /1\.1/],
  [{ webConfig: { tls: true } }, /webConfig.secretName/],
  [{ autoscaling: { ...on, minReplicas: 9 } }, /maxReplicas/],
  [{ affinity: { nodeAfinity: {} } }, /unknown field/],
  [{ securityContext: { allowPrivilegeEscalation: true } }, /not a restricted pod/],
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
    workers: 2,
    serviceMonitor: on,
  });
  const secrets = {
    eu: { token: 'for-eu' },
    web: { 'web.yml': `basic_auth_users: {reader: '${hashSync('password', 4)}'}` },
  };
  const root = tempFolder(t);
  const underRoot = (text: string) => text.replaceAll('/etc/', `${root}/etc/`);
  const { containers, volumes } = deployment.spec.template.spec;
  const [{ args, volumeMounts, startupProbe, readinessProbe, livenessProbe }] = containers;
  for (const { name, mountPath } of volumeMounts) {
    const { secret } = volumes.find((volume) => volume.name === name);
    mkdirSync(underRoot(mountPath), { recursive: true });
    for (const [key, text] of Object.entries(secret ? secrets[secret.secretName] : configmap.data))
      writeFileSync(join(underRoot(mountPath), key), underRoot(text));
  }
  const { url } = await serveCli(t, [...args.slice(1).map(underRoot), LOOPBACK]);

  for (const { httpGet } of [startupProbe, readinessProbe, livenessProbe])
    assert.equal((await fetch(new URL(httpGet.path, url))).status, 200);
  const headers = { authorization: `Basic ${btoa('reader:password')}` };
  const [{ path }] = servicemonitor.spec.endpoints;
  assert.equal((await fetch(new URL(path, url), { headers })).status, 200);
  assert.equal((await read(url)).status, 401);
  assert.equal((await read(url, { http: { headers } })).series.length, 3);
  assert.equal(backend.reads[0].headers.authorization, 'Bearer for-eu');
});

test('the example in docs/deployment.md renders', async () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(textOf('docs/deployment.md'));
  assert.equal(configOf(await renderChart(parse(example))).groups[0].name, 'eu');
});

test('the plain manifests are current', async () => {
  for (const [path, text] of await plainManifests())
    assert.equal(textOf(path), text, outOfDate(path));
});
