import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startFake } from '../../support/fake.ts';
import { group, runCli, serveCli, startGateway } from '../../support/gateway.ts';

const ALLOW = 'access-control-allow-origin';
const ORIGIN = 'https://a.example';

test('--web.cors.origin lets matching origins call the API', async (t) => {
  const backend = await startFake(t, {
    intercept: (request, response) =>
      request.url?.startsWith('/api/v1/query') &&
      response.setHeader('content-type', 'application/json').end('{"status":"success","data":[]}'),
  });
  const config = {
    groups: [group('eu', [backend])],
    clients: [{ name: 'a', bearer_token: 'secret' }],
    query_url: backend.url,
  };
  const corsOrigin = 'https://a\\.example|https://b\\.exampl.';
  const { url } = await startGateway(t, config, { corsOrigin, routePrefix: '/weave' });
  const call = (path: string, origin: string, authorization = 'Bearer secret', method = 'GET') =>
    fetch(url + path, { method, headers: { origin, authorization } });

  for (const [path, authorization, method, status] of [
    ['/api/v1/query', '', 'OPTIONS', 204],
    ['/api/v1/query?query=up', undefined, 'GET', 200],
    ['/api/v1/labels', undefined, 'GET', 200],
    ['/api/v1/status/buildinfo', undefined, 'GET', 200],
    ['/api/v1/series', undefined, 'GET', 400],
    ['/api/v1/labels', '', 'GET', 401],
  ] as const) {
    const { headers, status: got } = await call(path, ORIGIN, authorization, method);
    assert.deepEqual([got, headers.get(ALLOW)], [status, ORIGIN], path);
    assert.match(headers.get('vary') ?? '', /Origin/, path);
    assert.match(headers.get('access-control-allow-headers') ?? '', /Authorization/);
    assert.equal(headers.get('access-control-allow-credentials'), null);
  }
  for (const origin of [`${ORIGIN}.test`, 'x-https://b.example', 'null'])
    assert.equal((await call('/api/v1/labels', origin)).headers.get(ALLOW), null, origin);
  assert.equal((await call('/metrics', ORIGIN)).headers.get(ALLOW), null);
});

test('CORS is off unless the flag is set, and a bad pattern is refused', async (t) => {
  const backend = await startFake(t);
  const allowed = async ({ url }) =>
    (await fetch(`${url}/api/v1/labels`, { headers: { origin: ORIGIN } })).headers.get(ALLOW);
  assert.equal(await allowed(await startGateway(t, [backend])), null);
  const flag = `--backend=${backend.url}`;
  assert.equal(await allowed(await serveCli(t, [flag, '--web.cors.origin=.*'])), '*');
  const { code, stderr } = await runCli(t, ['serve', flag, '--web.cors.origin=*']).exit;
  assert.notEqual(code, 0);
  assert.match(stderr, /--web\.cors\.origin: .* or \.\* for any origin/);
});
