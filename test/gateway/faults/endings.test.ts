import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HttpClient } from '../../../src/backend/client/http-client.ts';
import { makeTarget } from '../../../src/backend/client/target.ts';
import { read } from '../../support/client.ts';
import { floats, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

test('a fault that shows only when a held answer is sorted still ends the read', async (t) => {
  const series = [floats({ __name__: 'm', replica: 'x' }, 2000, { value: Math.sqrt })];
  const backend = await startFake(t, { series, chunksPerFrame: 1 });
  const config = { dedup: { replica_labels: ['replica'] }, limits: { series_bytes: '8KiB' } };
  const { url } = await startGateway(t, { groups: [group('one', [backend])], ...config });
  const { status, text } = await read(url);
  assert.equal(status, 422);
  assert.match(text, /limits\.series_bytes/);
});

test('a body with a length is complete, though its reader paused just before the last piece', async (t) => {
  const responses = [];
  const intercept = (_, response) =>
    responses.push(response.writeHead(200, { 'content-length': 2 })) && response.write('a');
  const { url } = await startFake(t, { intercept });
  const client = new HttpClient(makeTarget(new URL(url), {}, {}));
  t.after(() => client.close());
  const events: string[] = [];
  const exchange = client.send(
    { method: 'GET', path: '/' },
    {
      onStart: () => {},
      onData(piece) {
        events.push(String(Buffer.from(piece)));
        exchange.pause();
      },
      onEnd: () => events.push('end'),
      onError: ({ message }) => events.push(message),
    },
  );
  await eventually('the first piece', () => events.length);
  responses[0].socket.end('b');
  await eventually('the outcome', () => events.length === 3);
  assert.deepEqual(events, ['a', 'b', 'end']);
});
