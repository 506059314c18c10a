import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { authorizationOf } from '../../../../src/backend/client/credentials.ts';
import { podOf } from '../../../../src/fleet/discovery/kubernetes/pod.ts';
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
