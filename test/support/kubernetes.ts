// A real Kubernetes API server on loopback. It has no nodes and no controllers, so nothing runs
// a pod, and a test sets each pod's status itself.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent, request } from 'undici';
import { makeAuthority } from './certificates.ts';
import { eventually, freePort, type Scope, tempFolder } from './net.ts';

const CONDA_PACKAGES = {
  etcd: 'etcd',
  'kube-apiserver': 'kubernetes-server',
  helm: 'kubernetes-helm',
};

/** Fails the run if the program is missing. */
export function requireCondaTool(command: keyof typeof CONDA_PACKAGES) {
  if (spawnSync(command, ['--help'], { stdio: 'ignore' }).error)
    throw new Error(
      `${command} is needed and was not found; conda-forge has it in ${CONDA_PACKAGES[command]}`,
    );
}

/** A server that can be stopped and started again. */
function daemon(
  command: 'etcd' | 'kube-apiserver',
  flags: object,
  isReady: () => Promise<boolean>,
) {
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  let child: ChildProcess | undefined;
  return {
    async start() {
      const started = spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe'] });
      child = started;
      let log = '';
      started.on('error', () => {});
      started.stderr.on('data', (text) => {
        log = (log + text).slice(-5000);
      });
      await eventually(
        `${command} to start`,
        () => started.exitCode !== null || isReady(),
        120_000,
      );
      if (started.exitCode === null) return;
      requireCondaTool(command);
      throw new Error(`${command} ended:\n${log}`);
    },
    async stop() {
      if (child?.kill('SIGKILL')) await once(child, 'exit');
      child = undefined;
    },
  };
}

export interface PodOptions {
  labels?: Record<string, string>;
  /** The container's ports, by name. */
  ports?: Record<string, number>;
  /** The name of the StatefulSet that owns the pod. */
  statefulSet?: string;
}

export interface PodStatus {
  phase?: string;
  ready?: boolean;
  podIP?: string;
}

/** `flags` are more of kube-apiserver's, without their dashes. */
export async function startKubernetes(t: Scope, flags: Record<string, string | number> = {}) {
  // Registered first, so that the servers end before their folder is removed.
  const running: { stop(): Promise<unknown> }[] = [];
  t.after(() => Promise.all(running.map((each) => each.stop())));
  const folder = tempFolder(t);
  const write = (name: string, text: string) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  const { ca, ca_file, issue } = makeAuthority(t);
  const { cert_file, key_file } = issue('kube-apiserver').files;
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signingKey = write('signing.key', privateKey.export({ type: 'sec1', format: 'pem' }));
  const adminToken = randomUUID();
  const [port, etcdPort, peerPort] = await Promise.all([freePort(), freePort(), freePort()]);
  const url = `https://127.0.0.1:${port}`;
  const etcdUrl = `http://127.0.0.1:${etcdPort}`;
  const peerUrl = `http://127.0.0.1:${peerPort}`;
  const dispatcher = new Agent({ connect: { ca } });

  /** Calls the API, as an administrator unless given a token. Rejects on a failure's status. */
  const api = async (method: string, path: string, body?: object, token: string = adminToken) => {
    const response = await request(url + path, {
      dispatcher,
      method,
      headers: {
        authorization: `Bearer ${token}`,
        'content-type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json',
      },
      body: body && JSON.stringify(body),
    });
    const text = await response.body.text();
    if (response.statusCode >= 300)
      throw new Error(`${method} ${path}: ${response.statusCode} ${text}`);
    return text.startsWith('{') ? JSON.parse(text) : text;
  };

  const etcd = daemon(
    'etcd',
    {
      'data-dir': join(folder, 'etcd'),
      'listen-client-urls': etcdUrl,
      'advertise-client-urls': etcdUrl,
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': `default=${peerUrl}`,
    },
    async () => (await fetch(`${etcdUrl}/health`)).ok,
  );
  const apiServer = daemon(
    'kube-apiserver',
    {
      'etcd-servers': etcdUrl,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': port,
      // The reconciler refuses to publish a loopback address.
      'endpoint-reconciler-type': 'none',
      'tls-cert-file': cert_file,
      'tls-private-key-file': key_file,
      'token-auth-file': write('tokens.csv', `${adminToken},admin,admin,system:masters\n`),
      'authorization-mode': 'RBAC',
      'service-account-issuer': url,
      'service-account-key-file': signingKey,
      'service-account-signing-key-file': signingKey,
      'service-cluster-ip-range': '10.0.0.0/24',
      ...flags,
    },
    async () => (await api('GET', '/readyz')) === 'ok',
  );
  running.push(apiServer, etcd, { stop: () => dispatcher.destroy() });
  await etcd.start();
  await apiServer.start();

  const core = (namespace: string, rest: string) => `/api/v1/namespaces/${namespace}/${rest}`;
  const createServiceAccount = (namespace: string, name: string) =>
    api('POST', core(namespace, 'serviceaccounts'), { metadata: { name } });

  return {
    url,
    ca,
    ca_file,
    adminToken,
    api,
    /** These two act on the API server alone. etcd keeps every object meanwhile. */
    stop: apiServer.stop,
    start: apiServer.start,
    createServiceAccount,

    async createNamespace(name: string, labels: Record<string, string> = {}) {
      await api('POST', '/api/v1/namespaces', { metadata: { name, labels } });
      // Pods are refused without this account, which a controller would add.
      await createServiceAccount(name, 'default');
    },

    /** A new token of an existing service account. */
    async mintToken(namespace: string, account: string): Promise<string> {
      const path = core(namespace, `serviceaccounts/${account}/token`);
      return (await api('POST', path, { spec: {} })).status.token;
    },

    /** Lets a service account use these verbs on the pods of its namespace, or of another. */
    async allowPods(namespace: string, account: string, verbs: string[], inNamespace = namespace) {
      const rbac = `/apis/rbac.authorization.k8s.io/v1/namespaces/${inNamespace}`;
      const metadata = { name: [namespace, account, ...verbs].join('-') };
      const rules = [{ apiGroups: [''], resources: ['pods'], verbs }];
      await api('POST', `${rbac}/roles`, { metadata, rules });
      await api('POST', `${rbac}/rolebindings`, {
        metadata,
        roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', ...metadata },
        subjects: [{ kind: 'ServiceAccount', namespace, name: account }],
      });
    },

    /** Gives the file's path. */
    writeKubeconfig(token: string = adminToken) {
      const kubeconfig = {
        apiVersion: 'v1',
        kind: 'Config',
        clusters: [{ name: 'test', cluster: { server: url, 'certificate-authority': ca_file } }],
        users: [{ name: 'test', user: { token } }],
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
        'current-context': 'test',
      };
      return write(`kubeconfig-${randomUUID()}`, JSON.stringify(kubeconfig));
    },

    /** A pod that stays pending until `setPodStatus`. It meets the `restricted` standard. */
    createPod(namespace: string, name: string, { labels, ports, statefulSet }: PodOptions = {}) {
      const owner = { apiVersion: 'apps/v1', kind: 'StatefulSet', controller: true };
      const ownerReferences = statefulSet && [{ ...owner, name: statefulSet, uid: statefulSet }];
      const container = {
        name: 'prometheus',
        image: 'prometheus',
        ports: Object.entries(ports ?? {}).map(([name, containerPort]) => ({
          name,
          containerPort,
        })),
        securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
      };
      return api('POST', core(namespace, 'pods'), {
        metadata: { name, labels, ownerReferences },
        spec: {
          containers: [container],
          securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
        },
      });
    },

    /** Reports what a kubelet would: by default, that the pod is running and ready on loopback. */
    setPodStatus(
      namespace: string,
      name: string,
      { phase = 'Running', ready = true, podIP = '127.0.0.1' }: PodStatus = {},
    ) {
      const conditions = [{ type: 'Ready', status: ready ? 'True' : 'False' }];
      return api('PATCH', core(namespace, `pods/${name}/status`), {
        status: { phase, conditions, podIP, podIPs: [{ ip: podIP }] },
      });
    },

    deletePod: (namespace: string, name: string) =>
      api('DELETE', core(namespace, `pods/${name}?gracePeriodSeconds=0`)),
  };
}

export type Kubernetes = Awaited<ReturnType<typeof startKubernetes>>;
