import assert from 'node:assert/strict';
import type { ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { api } from '../../support/api.ts';
import { startFake } from '../../support/fake.ts';
import { group, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually, freePort } from '../../support/net.ts';

/** A gateway whose `query_url` is answered by `respond`. */
async function startWith(t, respond) {
  const backend = await startFake(t);
  const engine = await startFake(t, {
    intercept: (request, response) => respond(request, response) ?? true,
  });
  const query_url = { url: `${engine.url}/prom`, bearer_token: 'engine-token' };
  return { engine, ...(await startGateway(t, { groups: [group('g', [backend])], query_url })) };
}

test("PromQL goes to query_url as it came, with that server's credentials and not the client's", async (t) => {
  const { url } = await startWith(t, async (request, response) => {
    const { method, url: path, headers } = request;
    response.writeHead(400).end(
      JSON.stringify({
        method,
        path,
        authorization: headers.authorization,
        cookie: headers.cookie,
        body: await text(request),
      }),
    );
  });
  const headers = { authorization: 'Bearer mine', cookie: 'mine' };
  const sent = { code: 400, authorization: 'Bearer engine-token' };
  assert.deepEqual(await api(url, 'query', { query: 'a+b' }, { headers }), {
    ...sent,
    method: 'GET',
    path: '/prom/api/v1/query?query=a%2Bb',
    body: '',
  });
  assert.deepEqual(await api(url, 'query_range', { query: 'a' }, { headers, method: 'POST' }), {
    ...sent,
    method: 'POST',
    path: '/prom/api/v1/query_range',
    body: 'query=a',
  });
});

test('a large answer arrives complete, and an aborted one does not look complete', async (t) => {
  const large = 'x'.repeat(8 << 20);
  const { url } = await startWith(t, (request, response) => {
    if (request.url.includes('large')) response.end(large);
    else response.write('{"status":', () => response.destroy());
  });
  assert.equal(
    (await (await fetch(`${url}/api/v1/query?query=large`)).text()).length,
    large.length,
  );
  await assert.rejects(async () => (await fetch(`${url}/api/v1/query?query=cut`)).text());
});

test('a query_url that is down is a 503 that names the setting', async (t) => {
  const { url, engine } = await startWith(t, () => {});
  await engine.stop();
  const { code, error } = await api(url, 'query', { query: 'up' });
  assert.equal(code, 503);
  assert.match(error, /query_url/);
});

test('without query_url, or with one that leads back, the route says what to set', async (t) => {
  const groups = [group('g', [await startFake(t)])];
  const port = await freePort();
  for (const gateway of [
    await startGateway(t, { groups }),
    await startGateway(t, { groups, query_url: `127.0.0.1:${port}` }, { port }),
  ]) {
    const { code, error } = await api(gateway.url, 'query_range', { query: 'up' });
    assert.equal(code, 422);
    assert.match(error, /set query_url/);
  }
});

test('a reload closes the connections to the old query_url, and lets a running query finish', async (t) => {
  let held: ServerResponse | undefined;
  const { url, engine, instance } = await startWith(t, (request, response) => {
    // Without this, the connections would soon close by themselves.
    response.setHeader('connection', 'keep-alive').setHeader('keep-alive', 'timeout=600');
    if (request.url.includes('slow')) held = response;
    else response.end('{"from":"old"}');
  });
  const running = api(url, 'query', { query: 'slow' });
  await eventually('the slow query', () => held);
  await api(url, 'query', { query: 'up' });
  assert.equal(engine.sockets.size, 2);

  const next = await startFake(t, { intercept: (_, response) => response.end('{"from":"new"}') });
  const groups = [group('g', [await startFake(t)])];
  instance.reconfigure(settingsOf({ groups, query_url: next.url }));
  await eventually('the idle connection to close', () => engine.sockets.size === 1);
  assert.equal((await api(url, 'query', { query: 'up' })).from, 'new');
  held.end('{"from":"old"}');
  assert.equal((await running).from, 'old');
  await eventually('the busy connection to close', () => engine.sockets.size === 0);
});

test("a failed read of query_url's is an error, compressed or not, and other warnings pass", async (t) => {
  const { url } = await startWith(t, (request, response) => {
    const asked = new URL(request.url, 'http://engine').searchParams;
    const data = '"warnings":['.repeat(Number(asked.get('size')));
    const json = JSON.stringify({ status: 'success', data, warnings: [asked.get('warning')] });
    response.setHeader('content-type', 'application/json');
    if (request.headers['accept-encoding'] !== 'gzip') response.end(json);
    else response.setHeader('content-encoding', 'gzip').end(gzipSync(json));
  });
  const lost = 'remote_read: remote server returned HTTP status 503 Service Unavailable: set g';
  for (const encoding of ['gzip', 'identity']) {
    const ask = (warning: string, size = 1) =>
      api(url, 'query', { warning, size }, { headers: { 'accept-encoding': encoding } });
    const { code, error } = await ask(lost);
    assert.deepEqual([code, error.endsWith(lost)], [503, true]);
    assert.equal((await ask(lost.replace('503', '422'))).code, 422);
    await assert.rejects(ask(lost, 400_000));
    const { data, warnings } = await ask('PromQL warning: odd', 400_000);
    assert.deepEqual([data.length, warnings], [12 * 400_000, ['PromQL warning: odd']]);
  }
});
