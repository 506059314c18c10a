// The chart, through the real Helm.
import { devNull } from 'node:os';
import { parseAllDocuments } from 'yaml';
import { requireCondaTool } from '../support/kubernetes.ts';
import { CHART } from '../support/repository.ts';
import { run } from './tools.ts';

const on = { enabled: true };

/** Values with which every template renders. */
export const EVERYTHING = {
  kubePrometheusStack: {
    namespace: 'monitoring',
    discovery: 'kubernetes',
    networkPolicy: on,
    alertmanagerNetworkPolicy: on,
  },
  reader: on,
  ruler: { ...on, configMaps: ['team.rules', '123'], storage: { className: 'fast' } },
  ingress: { ...on, host: 'metrics.example.com', tlsSecretName: 'tls', annotations: { a: 'b' } },
  httpRoute: { ...on, parentRefs: [{ name: 'public' }], hostnames: ['metrics.example.com'] },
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
  priorityClassName: 'system-cluster-critical',
};

/** Runs Helm on these values. It never sees the developer's own kubeconfig. */
export function helm(args: string[], values: object, kubeconfig = devNull) {
  return run('helm', [...args, '--values=-'], {
    input: JSON.stringify(values),
    env: { PATH: process.env.PATH, HOME: process.env.HOME, KUBECONFIG: kubeconfig },
  }).catch((error) => {
    requireCondaTool('helm');
    throw error;
  });
}

/** The text of each template that is not empty. Rejects on values that Helm refuses. */
export async function renderTemplates(values: object, release = 'promweave') {
  const output = await helm(['template', release, CHART, '--namespace=monitoring'], values);
  const files: Record<string, string> = {};
  for (const part of output.split(/^---\n# Source: \w+\/templates\//m).slice(1)) {
    const [name] = part.split('\n', 1);
    files[name] = `${files[name] ? `${files[name]}---\n` : ''}${part.slice(name.length).trim()}\n`;
  }
  return files;
}

/** The manifests, by the names of their templates. A template of several gives an array. */
export async function renderChart(values: object, release?: string) {
  const manifests = Object.entries(await renderTemplates(values, release)).map(([name, text]) => {
    const objects = parseAllDocuments(text).map((document) => document.toJS());
    return [name.replace('.yaml', ''), objects.length > 1 ? objects : objects[0]];
  });
  return Object.fromEntries(manifests);
}
