// A limit of the gateway's never drops one replica for its peer, and counts only what is held.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { api } from '../../support/api.ts';
import { read } from '../../support/client.ts';
import { floats } from '../../support/fake.ts';
import { eventually } from '../../support/net.ts';
import { allFreed, assertComplete, startStack } from '../../support/stacks/faults.ts';

const short = [floats({ __name__: 'm' }, 5)];

function serve(fake, data, padding = '') {
  const body = gzipSync(JSON.stringify({ status: 'success', data }) + padding, { level: 1 });
  const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
  fake.options.intercept = ({ url }, response) =>
    url.includes('/alerts') && response.writeHead(200, headers).end(body);
}

const alerts = (count: number, state: string, summary = '') => ({
  alerts: Array.from({ length: count }, (_, i) => ({
    labels: { i: String(i) },
    annotations: { summary },
    state,
  })),
});

for (const [limit, status] of [
  ['frame_bytes', 503],
  ['series_bytes', 422],
] as const) {
  test(`limits.${limit} on one replica fails the read, however often it is tried`, async (t) => {
    const { a, b, gateway } = await startStack(
      t,
      { series: short },
      { limits: { [limit]: '4KiB' } },
    );
    b.options.series = [floats({ __name__: 'm' }, 5000)];
    for (let i = 0; i < 6; i++) {
      const answer = await read(gateway.url);
      assert.deepEqual([answer.status, answer.text.includes(`limits.${limit}`)], [status, true]);
    }
    await allFreed(gateway, a, b);
  });
}

test('a corrupt length that looks like a huge frame fails only its replica', async (t) => {
  const { a, gateway } = await startStack(t, { series: short });
  a.options.onRead = ({ response }) => response.end(Buffer.from('ffffff7f0000000000', 'hex'));
  assertComplete(await read(gateway.url), short);
});

test('alerts that fire on one replica are all in the answer, or the error names the limit', async (t) => {
  const { a, b, gateway } = await startStack(t, {}, { limits: { memory: '64MiB' } });
  serve(a, alerts(15_000, 'pending'));
  serve(b, alerts(15_000, 'firing', 'x'.repeat(500)));
  const { data } = await api(gateway.url, 'alerts');
  assert.equal(data.alerts.filter(({ state }) => state === 'firing').length, 15_000);
  serve(a, alerts(1, 'pending'));
  serve(b, alerts(1, 'firing', 'x'.repeat(17 << 20)));
  const { code, error } = await api(gateway.url, 'alerts');
  assert.deepEqual([code, /limits\.memory/.test(error)], [422, true]);
  await allFreed(gateway);
});

test('a reply over 64 MiB is taken, and a slow client holds only what it has yet to read', async (t) => {
  const { a, b, gateway } = await startStack(
    t,
    {},
    { limits: { memory: '256MiB' }, timeouts: { straggler: '1m' } },
  );
  serve(a, alerts(1, 'pending'));
  serve(b, alerts(65, 'firing', 'x'.repeat(1 << 20)));
  const [response] = await once(get(`${gateway.url}/api/v1/alerts`), 'response');
  const length = Number(response.headers['content-length']);
  assert.ok(length > 65 << 20);
  await eventually('the first pieces to be freed', async () => {
    const used = await gateway.metric('memory_used_bytes');
    return used > length / 2 && used < length;
  });
  assert.equal((await json(response)).data.alerts.length, 65);
  await allFreed(gateway);
});
