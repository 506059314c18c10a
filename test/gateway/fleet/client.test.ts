import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { HttpClient } from '../../../src/backend/client/http-client.ts';
import { HELD_PER_TEXT_BYTE } from '../../../src/backend/client/json-reader.ts';
import { makeTarget } from '../../../src/backend/client/target.ts';
import { startFake } from '../../support/fake.ts';
import { namesAt, startDns, startHolding, tempFile } from '../../support/fleets.ts';
import { group, startGateway } from '../../support/gateway.ts';

test('a dns+ server is called by its name, and may redirect to it', async (t) => {
  const hosts = new Set();
  const fake = await startHolding(t, 'a', {
    intercept({ headers, url }, response) {
      hosts.add(headers.host);
      const location = `http://${headers.host}/moved${url}`;
      return !url.startsWith('/moved') && response.writeHead(307, { location }).end();
    },
  });
  const dns = await startDns(t, { 'prom.test': ['127.0.0.1'] });
  const { url } = await startGateway(t, {
    groups: [group('g', [`dns+http://prom.test:${fake.port}`])],
    discovery: { dns_servers: [dns.address] },
  });
  assert.equal(await namesAt(url), 'a');
  assert.deepEqual([...hosts], [`prom.test:${fake.port}`]);
});

test('a file_sd label may have no value', async (t) => {
  const { port } = await startHolding(t, 'a');
  const labels = '{env: , zone: null, rack: "", __scheme__: , dc: eu}';
  const file = tempFile(t, `- targets: ["127.0.0.1:${port}"]\n  labels: ${labels}\n`);
  const { url, logs } = await startGateway(t, { groups: [{ name: 'g', files: [file] }] });
  assert.equal(await namesAt(url), 'a');
  assert.equal(logs.find(({ msg }) => msg === 'backend identified').labels, '{dc="eu"}');
});

test('the JSON API takes gzip, bounded by its inflated size', async (t) => {
  const json = JSON.stringify({ status: 'success', data: ['x'.repeat(100_000)] });
  const replies = {
    sound: [200, gzipSync(json)],
    cut: [200, gzipSync(json).subarray(0, -9)],
    huge: [200, Buffer.concat(Array(65).fill(gzipSync(Buffer.alloc(2 ** 20))))],
    refused: [422, gzipSync('too many names')],
  };
  const fake = await startFake(t, {
    intercept({ url, headers }, response) {
      const [status, body] = replies[url.split('/').at(-1)];
      return response
        .writeHead(status, { 'content-encoding': headers['accept-encoding'] })
        .end(body);
    },
  });
  const client = new HttpClient(makeTarget(new URL(fake.url), {}, {}));
  t.after(() => client.close());
  let held = 0;
  const call = (route) => client.api(route, { timeoutMs: 20_000, charge: (n) => (held += n) });
  assert.deepEqual((await call('sound')).data, JSON.parse(json).data);
  assert.equal(held, HELD_PER_TEXT_BYTE * json.length);
  await assert.rejects(call('cut'), /broken gzip/);
  await assert.rejects(client.api('huge', { timeoutMs: 20_000 }), /over 64MiB/);
  await assert.rejects(call('refused'), /answered 422: too many names$/);
});
