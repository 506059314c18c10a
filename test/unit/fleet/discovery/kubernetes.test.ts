import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { authorizationOf } from '../../../../src/backend/client/credentials.ts';
import { endpointOf, podOf } from '../../../../src/fleet/discovery/kubernetes/pod.ts';
import { ownApiServer } from '../../../../src/fleet/discovery/kubernetes/pod-api.ts';
import { pod } from '../../../support/fake-kubernetes.ts';
import { put } from '../../../support/fleets.ts';
import { tempFolder } from '../../../support/net.ts';
import { parse } from '../../config/helpers.ts';

test("a pod's own API server comes from its environment and service account", (t) => {
  const folder = tempFolder(t);
  const env = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '6443' };
  assert.throws(() => ownApiServer({}, folder), /not a pod.*set kubernetes.api_server/);
  assert.throws(() => ownApiServer(env, folder), /automountServiceAccountToken/);
  put(join(folder, 'token'), 'first');
  const { origin, connection } = ownApiServer(env, folder);
  assert.equal(origin, 'https://[::1]:6443');
  assert.equal(connection.tls_config?.ca_file, join(folder, 'ca.crt'));
  put(join(folder, 'token'), 'rotated');
  assert.equal(authorizationOf(connection), 'Bearer rotated');
});

test('a pod has an IPv6 address in brackets, and is down without an address', () => {
  const at = (podIP: string) => podOf(pod('p', { port: 1 }, { status: { podIP } }));
  assert.equal(at('::1').host, '[::1]');
  assert.equal(at('').down, 'has no IP address');
});

const container = (name: string, ports = {}, more = {}) => ({
  name,
  ports: Object.entries(ports).map(([name, containerPort]) => ({ name, containerPort })),
  ...more,
});

for (const [behaviour, ports, expected] of [
  ["the operator's port", { web: 1 }, 1],
  ["kube-prometheus-stack's port", { 'http-web': 2 }, 2],
  ['web before http-web', { web: 1, 'http-web': 2 }, 1],
  ['other names', { http: 3, grpc: 4 }, 'its ports are http (3), grpc (4)'],
  ['no ports', {}, 'it declares no ports'],
]) {
  test(`with no port set: ${behaviour}`, () => {
    const spec = {
      containers: [container('prometheus', ports)],
      initContainers: [container('init', { web: 5 })],
    };
    const { port, down } = endpointOf(podOf({ ...pod('p', { port: 1 }), spec }));
    const lacks = 'has no port named web or http-web; check kubernetes.port';
    if (typeof expected === 'number') assert.deepEqual([port, down], [expected, undefined]);
    else assert.equal(down, `${lacks}: ${expected}`);
  });
}

const GATED = { reason: 'ReadinessGatesNotReady' };
const DELETED = { deletionTimestamp: '2026-01-01T00:00:00Z' };

// biome-ignore format: a table
for (const [behaviour, port, unready, expected, { reason, ...metadata } = {}] of [
  ['a sidecar crashes',                  'web',   'reloader',   undefined],
  ['a sidecar crashes, by number',       9090,    'reloader',   undefined],
  ['a native sidecar crashes',           'web',   'proxy',      undefined],
  ['Prometheus replays its WAL',         'web',   'prometheus', 'is not ready (container prometheus)'],
  ['the proxy with the port crashes',    'https', 'proxy',      'is not ready (container proxy)'],
  ['Prometheus is down behind a proxy',  8443,    'prometheus', 'is not ready (container prometheus)'],
  ['a sidecar crashes beside a proxy',   'https', 'reloader',   undefined],
  ['no container declares the port',     1234,    'reloader',   'is not ready (container reloader)'],
  ['its node is lost',                   'web',   '',           'is not ready'],
  ['an init container explains nothing', 'web',   'init',       'is not ready'],
  ['a readiness gate is closed',         'web',   '',           undefined, GATED],
  ['it is terminating',                  'web',   'reloader',   'is terminating', DELETED],
]) {
  test(`a pod that is not Ready: ${behaviour}`, () => {
    const spec = {
      containers: [container('prometheus', { web: 9090 }), container('reloader', { reload: 8080 })],
      initContainers: [container('init'), container('proxy', { https: 8443 }, { restartPolicy: 'Always' })],
    };
    const statusOf = ({ name }) => ({ name, ready: name !== unready });
    const status = {
      conditions: [{ type: 'Ready', status: 'False', reason }],
      containerStatuses: spec.containers.map(statusOf),
      initContainerStatuses: spec.initContainers.map(statusOf),
    };
    const found = podOf({ ...pod('p', { port: 1 }, { status, ...metadata }), spec });
    assert.equal(endpointOf(found, port).down, expected);
  });
}

for (const [settings, error] of [
  ['namespaces: [a/b]', /namespaces\[0\]: expected the name of a namespace/],
  ['selector: \'{app="a"}\'', /selector: expected a label selector as kubectl/],
  ['port: 70000', /port: expected the name of a container's port/],
  ['api_server: {url: a, read_path: b}', /api_server.read_path: unknown key/],
]) {
  test(`kubernetes refuses ${settings}`, () => {
    assert.throws(() => parse(`groups: [{kubernetes: {${settings}}}]`), error);
  });
}
