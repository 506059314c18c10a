import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { openRead } from '../support/client.ts';
import { floats } from '../support/fake.ts';
import { group, startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { splitFrames, writeBody } from '../support/protocol.ts';

/** Long labels make an answer of 16 MB, more than sockets hold, from few samples. */
const SERIES = 2000;
const PADDING = 'x'.repeat(8000);

async function startReplica(t, replica: string) {
  const server = await startPrometheus(t, { external: { replica } });
  const series = Array.from({ length: SERIES }, (_, i) =>
    floats({ __name__: 'm', i: String(i), padding: PADDING }, 10),
  );
  await server.post(writeBody(series));
  return server;
}

const bodyOf = async (response) => Buffer.concat(await response.toArray());
const digest = (body: Buffer) => createHash('sha1').update(body).digest('hex');

test('a real pair with answers large enough to stall', async (t) => {
  const [a, b] = await Promise.all([startReplica(t, 'a'), startReplica(t, 'b')]);
  const start = (servers) =>
    startGateway(t, {
      groups: [group('pair', servers)],
      limits: { memory: '2GiB' },
      timeouts: { client_stall: '10m' },
    });
  const gateway = await start([a, b]);
  const complete = await bodyOf(await openRead(gateway.url));
  assert.equal(splitFrames(complete).payloads.length, SERIES);

  await t.test('a reader opens 50 streams before it reads any, with 10 slots', async () => {
    const { url, metric } = await start([a]);
    const responses = [];
    while (responses.length < 50) responses.push(await openRead(url));
    assert.equal(await metric('reads_in_flight'), 50, 'all are stalled');
    for (const response of responses)
      assert.equal(digest(await bodyOf(response)), digest(complete));
  });

  await t.test('the leader is killed in mid-stream, and the answer is the same', async () => {
    const response = await openRead(gateway.url);
    await a.stop('SIGKILL');
    assert.equal(digest(await bodyOf(response)), digest(complete));
    assert.equal(
      await gateway.metric('backend_errors_total', { backend: a.url, fault: 'connection' }),
      1,
    );
  });

  await t.test('its peer is killed in mid-stream too, and the connection is reset', async () => {
    const response = await openRead(gateway.url);
    await b.stop('SIGKILL');
    await assert.rejects(bodyOf(response), { code: 'ECONNRESET' });
    await eventually('the failure', () =>
      gateway.metric('reads_total', { outcome: 'unavailable' }),
    );
  });
});
