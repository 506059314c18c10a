import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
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
import { group, runCli, startGateway } from '../../support/gateway.ts';

const gatewayTo = (t, server, settings = {}, more = {}) =>
  startGateway(t, { groups: [group('g', [server], settings)], ...more });

const kinds = {
  basic_auth: (password) => [
    { basic_auth: { username: 'ü', ...password('password') } },
    (s) => basic('ü', s),
  ],
  authorization: (secret) => [
    { authorization: { type: 'Token', ...secret('credentials') } },
    (s) => `Token ${s}`,
  ],
  bearer_token: (secret) => [secret('bearer_token'), (s) => `Bearer ${s}`],
};
for (const [name, kind] of Object.entries(kinds)) {
  test(`${name} goes with every request`, async (t) => {
    const [settings, header] = kind((key) => ({ [key]: '007' }));
    const server = await startHolding(t, 'a', { intercept: demanding(() => header('007')) });
    assert.equal(await namesAt((await gatewayTo(t, server, settings)).url), 'a');
  });

  test(`${name} from a file follows a rotation, and names a file that is gone`, async (t) => {
    let secret = 'first';
    const file = tempFile(t, 'first\r\n');
    const [settings, header] = kind((key) => ({ [`${key}_file`]: file }));
    const server = await startHolding(t, 'a', { intercept: demanding(() => header(secret)) });
    const { url } = await gatewayTo(t, server, settings);
    assert.equal(await namesAt(url), 'a');
    secret = 'second';
    assert.match(await namesAt(url), /^503 .*401; check its credentials/);
    put(file, secret);
    assert.equal(await namesAt(url), 'a');
    rmSync(file);
    assert.match(await namesAt(url), /^503 .*no such file/);
  });
}

test('replicas with a password each are deduplicated, and no password shows', async (t) => {
  const [a, b] = await startPair(
    t,
    { series: manySeries(2) },
    { intercept: demanding(() => basic('u', 'hunter2/a')) },
    { intercept: demanding(() => basic('u', 'hunter2b')) },
  );
  const replicas = [
    a.url.replace('//', '//u:hunter2%2Fa@'),
    { url: b.url, basic_auth: { username: 'u', password: 'hunter2b' } },
  ];
  const { url, logs } = await startGateway(t, { groups: [{ replicas, bearer_token: 'hunter2' }] });
  assert.equal(await namesAt(url), 'm m');
  assert.equal(await namesAt(url, { search: '?dedup=false' }), 'm m m m');
  const pages = ['/', '/activity', '/metrics', '/api/v1/status/config'].map(async (path) =>
    (await fetch(url + path)).text(),
  );
  assert.doesNotMatch(JSON.stringify([await Promise.all(pages), logs]), /hunter2/);
});

test('what a server echoes of our secrets reaches no error, log, metric or check', async (t) => {
  const server = await startHolding(t, 'a', {
    onRead: ({ request, response }) =>
      response
        .writeHead(500)
        .end(`${request.url} hunter2-basic hunter2-proxy ${JSON.stringify(request.headers)}`),
  });
  const login = basic('u', 'hunter2-proxy');
  const proxy = await startProxy(t, server.port, login);
  const settings = {
    basic_auth: { username: 'u', password: 'hunter2-basic' },
    headers: { 'X-A': 'hunt', 'X-Key': 'hunter2-header' },
    read_path: '/api/v1/read?p=hunter2-query',
    proxy_url: `http://u:hunter2-proxy@${proxy.host}`,
  };
  const { url, logs, instance } = await gatewayTo(t, server, settings);
  const error = await namesAt(url);
  assert.match(error, /^503 .*answered 500: .*<secret>/);
  const file = tempFile(t, { groups: [group('g', [server], settings)] });
  const check = await runCli(t, ['check', `--config.file=${file}`]).exit;
  assert.equal(check.code, 1);
  const all = JSON.stringify([error, logs, await instance.registry.metrics(), check]);
  assert.doesNotMatch(all, /er2-|dTpodW50/);
});

test('each group sees its own tenant, whatever the client sends', async (t) => {
  const servers = await Promise.all([startHolding(t, 'a'), startHolding(t, 'b')]);
  const groups = ['a', 'b'].map((id, i) =>
    group(id, [servers[i]], { headers: { 'X-Scope-OrgID': id } }),
  );
  const { url } = await startGateway(t, { groups, forward_headers: ['X-Scope-OrgID'] });
  assert.equal(await namesAt(url, { http: { headers: { 'x-scope-orgid': 'c' } } }), 'a b');
  assert.deepEqual(
    servers.map(({ reads }) => reads[0].headers['x-scope-orgid']),
    ['a', 'b'],
  );
});

test('one server may be listed once for each tenant', async (t) => {
  const server = await startHolding(t, 'm');
  const replicas = ['a', 'b'].map((id) => ({
    url: server.url,
    headers: { 'X-Scope-OrgID': id },
    labels: { tenant: id },
  }));
  const { url } = await startGateway(t, { groups: [{ replicas }] });
  assert.deepEqual(
    (await read(url)).series.map(({ labels }) => labels.tenant),
    ['a', 'b'],
  );
});

test("a client's headers go on only by the allow-list", async (t) => {
  const server = await startHolding(t, 'a');
  const { url } = await gatewayTo(
    t,
    server,
    { headers: { Host: 'prom.test' } },
    { forward_headers: ['X-User'] },
  );
  const allowed = {
    traceparent: '00-1-2-01',
    tracestate: 'a=b',
    'x-request-id': 'r1',
    'x-user': 'u',
  };
  await read(url, {
    http: { headers: { ...allowed, authorization: 'Bearer x', cookie: 'c', 'x-other': 'o' } },
  });
  const { headers } = server.reads[0];
  assert.deepEqual(headers, { ...headers, ...allowed, host: 'prom.test' });
  assert.deepEqual(
    ['authorization', 'cookie', 'x-other'].filter((name) => name in headers),
    [],
  );
});

test('a path prefix goes before every route, and read_path keeps its query string', async (t) => {
  const server = await startHolding(t, 'a', {
    external: { dc: 'eu' },
    intercept: (request, response) =>
      !request.url?.startsWith('/sub/') && response.writeHead(404).end(),
  });
  const { url } = await gatewayTo(t, `${server.url}/sub/`, { read_path: 'read?db=x' });
  assert.equal(await namesAt(url, { selector: '{dc="eu"}' }), 'a');
  assert.equal(server.reads[0].url, '/sub/read?db=x');
});

test('a redirect is followed on the same host, and never to another', async (t) => {
  let contacts = 0;
  const other = await startHolding(t, 'other', { intercept: () => void contacts++ });
  let location = '/moved';
  const server = await startHolding(t, 'a', {
    intercept: ({ url }, response) =>
      url === '/api/v1/read' && response.writeHead(307, { location }).end(),
  });
  const { url } = await gatewayTo(t, server, { bearer_token: 'token' });
  assert.equal(await namesAt(url), 'a');
  assert.equal(server.reads[0].headers.authorization, 'Bearer token');
  location = '/api/v1/read';
  assert.match(await namesAt(url), /^503 .*one redirect too many/);
  location = `${other.url}/api/v1/read`;
  assert.match(await namesAt(url), /^503 .*credentials do not follow/);
  assert.equal(contacts, 0);
});

test('a proxy carries every request, with a login of its own', async (t) => {
  const server = await startHolding(t, 'a', { series: manySeries(2000, 1) });
  const { host, seen } = await startProxy(t, server.port, basic('u', 'p@ss'));
  const good = await gatewayTo(t, server, { proxy_url: `http://u:p%40ss@${host}` });
  assert.equal((await read(good.url)).series.length, 2000);
  assert.ok(seen.includes(`GET ${server.url}/api/v1/status/config`));
  assert.ok(seen.includes(`POST ${server.url}/api/v1/read`));
  const bad = await gatewayTo(t, server, { proxy_url: host });
  assert.match(await namesAt(bad.url), /^503 .*407/);
});
