import assert from 'node:assert/strict';
import { test } from 'node:test';
import { namesAt, put, serveFile, startHolding } from '../../support/fleets.ts';
import { group, startGateway } from '../../support/gateway.ts';

const reload = (url: string, method: string, token = 'admin') =>
  fetch(`${url}/-/reload`, { method, headers: { authorization: `Bearer ${token}` } });

test('/-/reload is closed without its flag', async (t) => {
  const { url } = await startGateway(t, [await startHolding(t, 'a')]);
  const [post, get] = [await reload(url, 'POST'), await reload(url, 'GET')];
  assert.deepEqual([post.status, get.status], [403, 405]);
  assert.match(await post.text(), /--web\.enable-lifecycle/);
});

test('/-/reload answers once every worker has the new configuration, or with the reason', async (t) => {
  const [a, b] = await Promise.all([startHolding(t, 'a'), startHolding(t, 'b')]);
  const clients = [
    { name: 'admin', bearer_token: 'admin' },
    { name: 'bound', bearer_token: 'bound', groups: ['g'] },
  ];
  const configOf = (server) => ({ groups: [group('g', [server])], clients });
  const { url, file } = await serveFile(t, configOf(a), ['--workers=2', '--web.enable-lifecycle']);
  assert.equal((await reload(url, 'POST', 'bound')).status, 403);
  assert.equal((await reload(url, 'POST', 'wrong')).status, 401);

  put(file, { ...configOf(b), limitz: {} });
  const failed = await reload(url, 'POST');
  assert.equal(failed.status, 500);
  assert.match(await failed.text(), /^failed to reload config: .*limitz/);

  put(file, configOf(b));
  assert.equal((await reload(url, 'PUT')).status, 200);
  const headers = { authorization: 'Bearer admin' };
  for (let i = 0; i < 4; i++) assert.equal(await namesAt(url, { http: { headers } }), 'b');
});
