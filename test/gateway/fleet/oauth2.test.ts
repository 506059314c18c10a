import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { test } from 'node:test';
import { tokensFor } from '../../../src/backend/client/oauth2.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { startEndpoint } from '../../support/endpoints.ts';
import { manySeries, startPair } from '../../support/fake.ts';
import {
  basic,
  demanding,
  namesAt,
  put,
  startHolding,
  startProxy,
  tempFile,
} from '../../support/fleets.ts';
import { group, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

const block = ({ url }, more: object = { client_secret: 'hunter2' }) => ({
  client_id: 'me',
  token_url: `${url}/token?key=hunter3`,
  ...more,
});
const counting = (more = {}) => {
  let count = 0;
  return () => [200, { access_token: `token${++count}`, token_type: 'bearer', ...more }];
};

test('replicas share a token, and a refused one is replaced within the read', async (t) => {
  const login = await startEndpoint(t, counting());
  let valid = 'Bearer token1';
  const pair = await startPair(t, { series: manySeries(1), intercept: demanding(() => valid) });
  const { url } = await startGateway(t, { groups: [group('g', pair, { oauth2: block(login) })] });
  assert.equal(await namesAt(url), 'm');
  assert.deepEqual(
    login.requests.map(({ headers }) => headers.authorization),
    [basic('me', 'hunter2')],
  );
  valid = 'Bearer token2';
  assert.deepEqual(await Promise.all([namesAt(url), namesAt(url)]), ['m', 'm']);
  assert.equal(login.requests.length, 2);
  valid = 'none';
  assert.match(await namesAt(url), /^503 .*401; check its credentials/);
});

test('a token is renewed early, outlasts a failed renewal, and ends', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  const login = await startEndpoint(t, counting({ expires_in: '100' }));
  const tokens = tokensFor(block(login));
  assert.equal(await tokens.get(), 'Bearer token1');
  t.mock.timers.tick(80_000);
  assert.equal(tokens.get(), 'Bearer token1');
  await eventually('the renewal', () => tokens.get() === 'Bearer token2');
  login.answer = () => [503, ''];
  t.mock.timers.tick(80_000);
  assert.equal(tokens.get(), 'Bearer token2');
  t.mock.timers.tick(15_000);
  await assert.rejects(async () => tokens.get(), /answered 503/);
});

test('the form is tried after the header and remembered, and the secret may rotate', async (t) => {
  const login = await startEndpoint(t, ({ body }) => {
    const secret = new URLSearchParams(body).get('client_secret');
    return secret ? [200, `access_token=for-${secret}`, 'text/plain'] : [401, ''];
  });
  const file = tempFile(t, 'one\n');
  const tokens = tokensFor(block(login, { client_secret_file: file }));
  assert.equal(await tokens.get(), 'Bearer for-one');
  put(file, 'two');
  await eventually('a new token', () => tokens.get() === 'Bearer for-two');
  assert.equal(login.requests.length, 3);
});

for (const [name, answer, error] of [
  ['refuses', [400, { error: 'invalid_client', error_description: 'hunter2' }], /400 \(invalid_c/],
  ['is missing', [404, 'hunter2'], /no OAuth 2 token from http:\S+\/token: answered 404/],
  ['sends no token', [200, '<p>hunter2', 'text/html'], /sent no access_token/],
  ['sends a bad token', [200, { access_token: 'hunter2\n' }], /not fit for a header/],
  ['hangs', undefined, /waiting for an OAuth 2 token from http:\S+\/token/],
] as const) {
  test(`a token endpoint that ${name} is named, and no secret is`, async (t) => {
    const login = await startEndpoint(t, () => answer);
    const settings = { oauth2: block(login), discover_labels: false };
    const { url, logs } = await startGateway(t, {
      groups: [group('g', [await startHolding(t, 'a')], settings)],
      timeouts: { read: answer ? '1m' : '100ms' },
    });
    const text = await namesAt(url);
    assert.match(text, error);
    assert.doesNotMatch(text + JSON.stringify(logs) + (await (await fetch(url)).text()), /hunter/);
  });
}

test('oauth2 excludes other credentials, and needs a URL', () => {
  const load = (more) => () => settingsOf({ groups: [group('g', ['a'], more)] });
  assert.throws(load({ oauth2: block({ url: 'http://a' }), bearer_token: 'x' }), /oauth2/);
  assert.throws(load({ oauth2: block({ url: 'a' }) }), /token_url: expected a URL/);
  assert.throws(load({ oauth2: block({ url: 'http://u:1/x@a' }) }), /percent-encode/);
});

test('the token endpoint has its own CA, client certificate and proxy', async (t) => {
  const { ca, ca_file, issue } = makeAuthority(t);
  const login = createServer({ ...issue('login').pem, ca, requestCert: true }, (_, response) =>
    response.end('{"access_token":"token"}'),
  );
  await once(login.listen(0, '127.0.0.1'), 'listening');
  t.after(() => login.close().closeAllConnections());
  const { port } = login.address();
  const proxy = await startProxy(t, port, basic('via', 'secret'));
  const backend = await startHolding(t, 'm', { intercept: demanding(() => 'Bearer token') });
  const oauth2 = block(
    { url: `https://127.0.0.1:${port}` },
    {
      client_secret: 'hunter2',
      tls_config: { ca_file, ...issue('gateway').files },
      proxy_url: `http://via:secret@${proxy.host}`,
    },
  );
  const { url } = await startGateway(t, { groups: [group('g', [backend], { oauth2 })] });
  assert.equal(await namesAt(url), 'm');
  assert.deepEqual(proxy.seen, [`CONNECT 127.0.0.1:${port}`]);
});
