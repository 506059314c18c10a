// What a client sees of a read that fails once the status is spent.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { test } from 'node:test';
import { finishRead, openRead, plain, read, requestMessage } from '../../support/client.ts';
import { manySeries, type Reply, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { compress, splitFrames } from '../../support/protocol.ts';
import {
  assertComplete,
  holdAfter,
  startSettled,
  startStack,
  unavailable,
} from '../../support/stacks/faults.ts';

const series = manySeries(20);

function assertUnfinished(body: Buffer) {
  const { payloads, rest } = splitFrames(body);
  assert.ok(payloads.length > 0);
  assert.ok(rest.length > 5, 'a length, a checksum and some of the payload');
}

test('a set that fails in mid-stream gives whole series, an unfinished frame and a reset', async (t) => {
  const held: Reply[] = [];
  const { gateway } = await startStack(t, { series, onRead: holdAfter(10, held) });
  const reading = finishRead(await openRead(gateway.url));
  for (const { response } of held) response.end('query timed out\n');
  const answer = await reading;
  assert.deepEqual([answer.status, answer.reset], [200, true]);
  // The tenth might have gone on in another frame.
  assert.deepEqual(plain(answer.series), series.slice(0, 9));
  assertUnfinished(answer.body);
  assert.equal(await gateway.metric('reads_total', { outcome: 'unavailable' }), 1);
});

for (const [name, fail] of [
  ['the set fails', ({ held }) => held.map(({ response }) => response.end('error'))],
  ['the gateway is stopped', ({ gateway }) => gateway.instance.close()],
] as const) {
  test(`over HTTP/1.0 the last frame is unfinished when ${name}`, async (t) => {
    const held: Reply[] = [];
    const { gateway } = await startStack(t, { series, onRead: holdAfter(10, held) });
    const body = compress(requestMessage());
    const pieces: Buffer[] = [];
    const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1');
    // Closed or reset, it is what arrived that a proxy would pass on.
    socket.on('data', (piece) => pieces.push(piece)).on('error', () => {});
    const closed = new Promise((resolve) => socket.on('close', resolve));
    socket.write(
      `POST /api/v1/read HTTP/1.0\r\nhost: test\r\ncontent-length: ${body.length}\r\n\r\n`,
    );
    socket.write(body);
    await eventually('the answer to begin', () => pieces.length);
    await fail({ held, gateway });
    await closed;
    const answer = Buffer.concat(pieces);
    assertUnfinished(answer.subarray(answer.indexOf('\r\n\r\n') + 4));
  });
}

test('a later query that fails spoils the whole answer', async (t) => {
  const onRead = (reply: Reply) => (reply.pieces.length > 1 ? reply.sound() : unavailable(reply));
  const { gateway } = await startStack(t, { series, onRead });
  const queries = [{ selector: 'm' }, { selector: 'm{i="000"}' }];
  assert.equal((await read(gateway.url, { queries })).complete, false);
  assert.equal((await read(gateway.url, { queries, type: 'samples' })).status, 503);
});

test('on_failure=error turns the 503 of a streamed read into a placeholder and a reset', async (t) => {
  const { a, gateway } = await startStack(t, { series, onRead: unavailable });
  const search = '?on_failure=error';
  const answer = await read(gateway.url, { search });
  assert.deepEqual([answer.status, answer.reset], [200, true]);
  assert.deepEqual(plain(answer.series), [
    { labels: { __name__: 'promweave_read_failed' }, samples: [] },
  ]);
  assertUnfinished(answer.body);
  assert.equal((await read(gateway.url, { search, type: 'samples' })).status, 503);
  a.options.onRead = undefined;
  assertComplete(await read(gateway.url, { search }), series);
});

test('a stream that only the closing of its connection ends is refused', async (t) => {
  const onRead = ({ response, sound }: Reply) => {
    response.removeHeader('transfer-encoding');
    response.setHeader('connection', 'close');
    sound();
  };
  const a = await startFake(t, { series, onRead });
  const gateway = await startSettled(t, { groups: [group('one', [a])] });
  assert.match((await read(gateway.url)).text, /neither chunked encoding nor a length/);
});
