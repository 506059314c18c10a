// The chart's ruler.enabled: what it renders, and its pods as processes.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse, stringify } from 'yaml';
import { startAlertmanager } from '../support/alertmanager.ts';
import { api } from '../support/api.ts';
import { floats, startFake } from '../support/fake.ts';
import { startDns } from '../support/fleets.ts';
import { group, settingsOf } from '../support/gateway.ts';
import { eventually, freePort, tempFolder } from '../support/net.ts';
import { PROMETHEUS } from '../support/prometheus.ts';
import { CHART, textOf } from '../support/repository.ts';
import { requireTool } from '../support/require-tool.ts';
import { EVERYTHING, renderChart, renderTemplates } from './helm.ts';
import { startPod } from './pod.ts';
import { run } from './tools.ts';

const isVersion2 = /version 2\./.test(requireTool(PROMETHEUS, 'prometheus'));
const on = { enabled: true };
const STACK = { kubePrometheusStack: { namespace: 'monitoring' } };
const ruler = { ...on, groups: [{ name: 'sums', rules: [{ record: 'all', expr: 'sum(heat)' }] }] };
const alertingTo = (target: string) => ({
  alertmanagers: [{ static_configs: [{ targets: [target] }] }],
});
const configOf = ({ data }) => parse(data['promweave.yml']);

/** The manifests, and the ruler's among them by their kinds. */
async function render(values: object, release?: string) {
  const chart = await renderChart({ ...STACK, ruler, ...values }, release);
  return { ...chart, ...Object.fromEntries(chart.ruler.map((each) => [each.kind, each])) };
}

test('with everything on', async (t) => {
  const chart = await render(EVERYTHING);
  const [gatewayPod, rulerPod] = [chart.deployment, chart.StatefulSet].map(
    ({ spec }) => spec.template,
  );
  const selects = (selector, { metadata: { labels } }) =>
    Object.entries(selector.matchLabels ?? selector).every(([key, value]) => labels[key] === value);
  const selected = (selector) => [gatewayPod, rulerPod].map((pod) => selects(selector, pod));

  await t.test('each selector finds either the gateways or the rulers', () => {
    const admitted = chart['prometheus-networkpolicy'].spec.ingress[0].from;
    const spread = ({ spec }) => spec.topologySpreadConstraints[0].labelSelector;
    for (const [ofGateways, ofRulers] of [
      [chart.deployment.spec.selector, chart.StatefulSet.spec.selector],
      [chart.service.spec.selector, chart.Service.spec.selector],
      [chart.poddisruptionbudget.spec.selector, chart.PodDisruptionBudget.spec.selector],
      [chart.networkpolicy.spec.podSelector, chart.NetworkPolicy.spec.podSelector],
      [spread(gatewayPod), spread(rulerPod)],
      admitted.map(({ podSelector }) => podSelector),
    ]) {
      assert.deepEqual(selected(ofGateways), [true, false]);
      assert.deepEqual(selected(ofRulers), [false, true]);
    }
    for (const rule of [
      chart.networkpolicy.spec.egress.at(-1).to,
      chart.NetworkPolicy.spec.egress.at(-1).to,
      chart['alertmanager-networkpolicy'].spec.ingress[0].from,
    ])
      assert.deepEqual(selected(rule[0].podSelector), [false, true]);
  });

  await t.test('the rulers are scraped and alerted on as a job of their own', () => {
    const scraped = ({ spec }) =>
      [chart.service, chart.Service].map((service) => selects(spec.selector, service));
    assert.deepEqual(scraped(chart.servicemonitor), [true, false]);
    assert.deepEqual(scraped(chart.ServiceMonitor), [false, true]);
    for (const { expr } of chart.PrometheusRule.spec.groups.flatMap(({ rules }) => rules))
      assert.ok(expr.includes(`job="${chart.Service.metadata.name}"`), expr);
  });

  await t.test('the gateways only read the rulers, by TLS and under the prefix', () => {
    const peers = [
      {
        url: 'dns+https://promweave-ruler.monitoring.svc:9201/x',
        tls_config: { server_name: 'promweave.monitoring.svc' },
      },
    ];
    assert.deepEqual(configOf(chart.configmap).rules, { peers });
    assert.deepEqual(configOf(chart.ConfigMap).rules.peers, peers);
    assert.equal(rulerPod.spec.serviceAccountName, chart.serviceaccount.metadata.name);
  });
});

test('links in alerts lead to where people reach the gateway', async () => {
  const host = 'a.example';
  const httpRoute = { ...on, parentRefs: [{ name: 'public' }] };
  for (const [values, url] of [
    [{ ingress: { ...on, host } }, 'http://a.example'],
    [{ ingress: { ...on, host, tlsSecretName: 'a' }, routePrefix: '/x' }, 'https://a.example/x'],
    [{ httpRoute: { ...httpRoute, hostnames: [host] } }, 'https://a.example'],
    [{ httpRoute }, 'http://promweave.monitoring.svc:9201'],
    [{ ruler: { ...ruler, externalUrl: 'https://b.example/y' } }, 'https://b.example/y'],
  ]) {
    const [{ args }] = (await render(values)).StatefulSet.spec.template.spec.containers;
    assert.ok(args.includes(`--web.external-url=${url}`), String(args));
    assert.ok(args.includes(`--web.route-prefix=${values.routePrefix ?? '/'}`), String(args));
  }
});

test('a rollout waits for three evaluations of the slowest group', async () => {
  const secondsWith = async (more) =>
    (await render({ ruler: { ...ruler, ...more } })).StatefulSet.spec.minReadySeconds;
  assert.equal(await secondsWith({}), 210);
  assert.equal(await secondsWith({ groups: [{ name: 'a', interval: '5m', rules: [] }] }), 930);
  assert.equal(await secondsWith({ minReadySeconds: 600 }), 600);
});

test("the rulers' egress is closed only if it lets alerts out", async () => {
  const policyWith = async (more) =>
    (await render({ networkPolicy: on, ruler: { ...ruler, alerting: alertingTo('a'), ...more } }))
      .NetworkPolicy.spec;
  assert.deepEqual((await policyWith({})).policyTypes, ['Ingress']);
  const rule = { ports: [{ port: 9093 }] };
  const { policyTypes, egress } = await policyWith({ egress: [rule] });
  assert.deepEqual([policyTypes, egress.at(-1)], [['Ingress', 'Egress'], rule]);
});

test("the rulers take neither the gateways' query_url, anti-affinity nor budget", async () => {
  const nodeAffinity = { preferredDuringSchedulingIgnoredDuringExecution: [] };
  const { StatefulSet, ConfigMap, PodDisruptionBudget } = await render(
    {
      config: { query_url: 'http://reader' },
      affinity: { nodeAffinity, podAntiAffinity: {} },
      podDisruptionBudget: { maxUnavailable: 3 },
    },
    'a'.repeat(53),
  );
  assert.equal(settingsOf(configOf(ConfigMap)).config.query_url, undefined);
  assert.deepEqual(StatefulSet.spec.template.spec.affinity, { nodeAffinity });
  assert.equal(PodDisruptionBudget.spec.maxUnavailable, 1);
  assert.equal(StatefulSet.metadata.name.length, 52);
});

test('values that --reuse-values leaves out have the defaults of values.yaml', async () => {
  const defaults = parse(textOf(`${CHART}/values.yaml`)).ruler;
  const absent = Object.fromEntries(Object.keys(defaults).map((key) => [key, null]));
  assert.deepEqual(
    await renderTemplates({ ...STACK, reader: null, ruler: { ...absent, ...ruler } }),
    await renderTemplates({ ...STACK, ruler }),
  );
  assert.deepEqual(await renderTemplates({ ...STACK, ruler: null }), await renderTemplates(STACK));
});

test('Prometheus accepts the alerting example of values.yaml', async (t) => {
  const [example] = /^ {2}# {3}alertmanagers:\n( {2}#.*\n)+/m.exec(textOf(`${CHART}/values.yaml`));
  const alerting = parse(example.replaceAll('#', ''));
  const { rules } = configOf((await render({ ruler: { ...ruler, alerting } })).ConfigMap);
  assert.deepEqual(rules.alerting, alerting);
  const file = join(tempFolder(t), 'prometheus.yml');
  writeFileSync(file, stringify({ alerting }));
  assert.match(await run('promtool', ['check', 'config', file]), /SUCCESS/);
});

for (const [values, error] of [
  [{ ruler: on }, /set ruler.groups or ruler.configMaps/],
  [{ ruler: { ...on, groups: [{ alert: 'A', expr: 'up' }] } }, /ruler\/groups\/0/],
  [{ ruler: { ...ruler, alerting: { alertmanager: [] } } }, /'alertmanager' not allowed/],
  [{ config: { rules: { files: ['a.yml'] } } }, /config.rules/],
  [{ config: { clients: [{ name: 'a', bearer_token: 'a' }] } }, /ruler.peer/],
  [{ reader: { image: { tag: 'v2.55.1' } } }, /needs Prometheus 3/],
  [
    { ruler: {}, kubePrometheusStack: { namespace: 'a', alertmanagerNetworkPolicy: on } },
    /and ruler.enabled/,
  ],
]) {
  test(`refused: ${JSON.stringify(values)}`, () => assert.rejects(render(values), error));
}

test('a ruler alerts, and a gateway shows its results once', { skip: isVersion2 }, async (t) => {
  const heat = floats({ __name__: 'heat' }, 1, { startMs: Date.now(), value: () => 7 });
  const [backend, alertmanager, dns] = await Promise.all([
    startFake(t, { series: [heat] }),
    startAlertmanager(t),
    startDns(t, {}),
  ]);
  const bearer_token_file = '/etc/promweave/secrets/tokens/rulers';
  const chart = await render({
    kubePrometheusStack: {},
    config: {
      groups: [group('eu', [backend])],
      clients: [{ name: 'rulers', bearer_token_file }],
      discovery: { dns_servers: [dns.address], refresh_interval: '200ms' },
    },
    secrets: ['tokens'],
    routePrefix: '/x',
    reader: on,
    ruler: {
      ...ruler,
      configMaps: ['team'],
      evaluationInterval: '500ms',
      alerting: alertingTo(alertmanager.address),
      peer: { bearer_token_file },
    },
  });
  const alerts = (alert: string) =>
    stringify({ groups: [{ name: 'team', rules: [{ alert, expr: 'all == 7' }] }] });
  // The pods share an address, so the ruler has a free port in place of 9201.
  const port = await freePort();
  const onPort = ({ data }) => ({
    ...data,
    'promweave.yml': data['promweave.yml'].replace(':9201', `:${port}`),
  });
  const contents = {
    tokens: { rulers: 'token' },
    team: { 'alerts.yaml': alerts('Hot') },
    promweave: onPort(chart.configmap),
    'promweave-ruler': onPort(chart.ConfigMap),
  };
  const rulerPod = await startPod(t, chart.StatefulSet.spec.template.spec, contents, { port });
  t.after(() => rulerPod.child.kill('SIGINT') && rulerPod.exit);
  const gateway = await startPod(t, chart.deployment.spec.template.spec, contents);
  dns.zone['promweave-ruler.monitoring.svc'] = ['127.0.0.1'];

  const toldOf = (name: string) =>
    eventually(name, () => alertmanager.told.find(({ labels }) => labels.alertname === name));
  const { generatorURL } = await toldOf('Hot');
  assert.ok(generatorURL.startsWith('http://promweave.monitoring.svc:9201/x/graph'), generatorURL);
  const init = { headers: { authorization: 'Bearer token' } };
  const { result } = await eventually('the recorded series', async () => {
    const { data } = await api(gateway.url, 'query', { query: 'sum(all)' }, init);
    return data.result.length > 0 && data;
  });
  assert.equal(result[0].value[1], '7');

  writeFileSync(rulerPod.underRoot('/etc/promweave/rules/team/alerts.yaml'), alerts('Warm'));
  await toldOf('Warm');
  const { groups } = (await api(gateway.url, 'rules', {}, init)).data;
  assert.deepEqual(groups.map(({ name }) => name).sort(), ['promweave', 'sums', 'team']);
});
