import assert from 'node:assert/strict';
import { test } from 'node:test';
import { finishRead, openRead, read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { floats, manySeries, type Reply, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import {
  allFreed,
  assertComplete,
  holdAfter,
  logged,
  silent,
  startSettled,
  startStack,
  unavailable,
} from '../../support/stacks/faults.ts';

const series = manySeries(20);
const impatient = { timeouts: { straggler: '100ms' } };

const drip = ({ response, pieces }: Reply) => {
  const rest = Buffer.concat(pieces.slice(1));
  let at = 0;
  response.write(pieces[0]);
  const timer = setInterval(() => response.write(rest.subarray(at, ++at)), 30);
  response.on('close', () => clearInterval(timer));
};

const textAfterTen = ({ response, pieces }: Reply) =>
  response.end(Buffer.concat([...pieces.slice(0, 10), Buffer.from('query timed out\n')]));

const loginPage = ({ response }: Reply) =>
  response.setHeader('content-type', 'text/html').end('<p>Sign in</p>'.repeat(150));

for (const [name, onRead, fault, cause, config] of [
  ['is silent', silent, 'straggler', /timeouts\.straggler/, impatient],
  ['drips', drip, 'straggler', /timeouts\.straggler/, impatient],
  ['answers 503', unavailable, 'status', /answered 503: starting up/],
  ['appends an error', textAfterTen, 'format', /the text "query timed out"/],
  ['shows a login page', loginPage, 'format', /200.*content type "text\/html"/],
] as const) {
  test(`a leader that ${name} is dropped, logged and counted, and its peer answers`, async (t) => {
    mockClock(t);
    const { a, b, gateway } = await startStack(t, { series }, config);
    a.options.onRead = onRead;
    assertComplete(await read(gateway.url), series);
    await allFreed(gateway, a, b);
    const line = gateway.logs.find((each) => each.fault);
    assert.deepEqual([line.level, line.backend, line.fault], ['warn', a.url, fault]);
    assert.match(line.error, cause);
    assert.equal(await gateway.metric('backend_errors_total', { backend: a.url, fault }), 1);
    assert.equal(await gateway.metric('backend_errors_total'), 1);
  });
}

test('a connection that breaks before the first byte is tried once more, and only once', async (t) => {
  const a = await startFake(t, { series });
  const gateway = await startSettled(t, { groups: [group('one', [a])] });
  a.options.onRead = ({ response, sound }) => (a.reads.length === 2 ? sound() : response.destroy());
  assertComplete(await read(gateway.url), series);
  assert.equal(await gateway.metric('backend_errors_total'), 0);
  assert.equal((await read(gateway.url)).status, 503);
  assert.equal(a.reads.length, 4);
});

test('the last replica gets the read timeout, not the straggler timeout', async (t) => {
  const { a, b, gateway } = await startStack(t, { series }, { timeouts: { straggler: '20ms' } });
  const clock = mockClock(t);
  const held: Reply[] = [];
  a.options.onRead = unavailable;
  b.options.onRead = (reply) => held.push(reply);
  const answer = read(gateway.url);
  await eventually(
    'a to fail',
    async () => held[0] && (await gateway.metric('backend_errors_total')),
  );
  await clock.advance(3000);
  held[0].sound();
  assertComplete(await answer, series);
});

test('a set that stays silent fails the read, naming timeouts.read', async (t) => {
  const { a, b, gateway } = await startStack(
    t,
    { onRead: silent },
    { timeouts: { read: '100ms' } },
  );
  const { status, text } = await read(gateway.url);
  assert.equal(status, 503);
  assert.match(text, /replica set pair.*within 100ms \(timeouts\.read\)/);
  await allFreed(gateway, a, b);
});

test('a peer with no series buys a slow replica more time', async (t) => {
  const { a, b, gateway } = await startStack(t, { series }, { timeouts: { straggler: '5s' } });
  const clock = mockClock(t);
  const held: Reply[] = [];
  a.options.series = [];
  b.options.onRead = (reply) => held.push(reply);
  const answer = read(gateway.url);
  await eventually('a to answer', () => held[0] && a.reads.length > 0 && a.openReads() === 0);
  await clock.advance(7000);
  held[0].sound();
  assertComplete(await answer, series);
});

test('a dropped straggler takes over where its peer then fails', async (t) => {
  mockClock(t);
  const { a, b, gateway } = await startStack(t, { series }, impatient);
  const held: Reply[] = [];
  a.options.onRead = ({ sound }) => a.reads.length > 1 && sound();
  b.options.onRead = holdAfter(10, held);
  const answer = finishRead(await openRead(gateway.url));
  held[0].response.destroy();
  assertComplete(await answer, series);
});

test('a long read outlasts a restart of each replica in turn', async (t) => {
  const held: Reply[] = [];
  const { a, b, gateway } = await startStack(t, { series, onRead: holdAfter(10, held) });
  const clock = mockClock(t);
  const answer = finishRead(await openRead(gateway.url));
  await a.stop();
  await startFake(t, { ...a.options, port: a.port, onRead: undefined });
  await eventually('the loss of a', () => gateway.metric('backend_errors_total'));
  await clock.advance(3100);
  await b.stop();
  assertComplete(await answer, series);
});

test('three failures in a row eject a replica until a probe succeeds', async (t) => {
  const { a, gateway } = await startStack(t, { series });
  const readsOf = (name: string) => a.reads.filter(({ matchers }) => matchers[0].value === name);
  a.options.onRead = unavailable;
  for (let i = 0; i < 5; i++) assertComplete(await read(gateway.url, { selector: 'm' }), series);
  assert.equal(readsOf('m').length, 3);
  assert.equal(await gateway.metric('backend_skipped', { backend: a.url }), 1);

  a.options.onRead = undefined;
  await eventually('the probe', () => logged(gateway, 'replica is back in use').length);
  assert.ok(readsOf('up').length > 0);
  await read(gateway.url, { selector: 'm' });
  assert.equal(readsOf('m').length, 4);
});

test('an ejected replica is still tried when no peer is left, even in mid-stream', async (t) => {
  const { a, b, gateway } = await startStack(t, { series });
  a.options.onRead = unavailable;
  for (let i = 0; i < 3; i++) await read(gateway.url);
  const held: Reply[] = [];
  a.options.onRead = undefined;
  b.options.onRead = holdAfter(10, held);
  const answer = finishRead(await openRead(gateway.url));
  held[0].response.destroy();
  assertComplete(await answer, series);
});

test("a query that a backend refuses says nothing of the backend's health", async (t) => {
  const onRead = ({ response }: Reply) => response.writeHead(400).end('exceeded sample limit');
  const { gateway } = await startStack(t, { onRead });
  for (let i = 0; i < 4; i++) assert.match((await read(gateway.url)).text, /exceeded sample limit/);
  assert.equal(await gateway.metric('backend_skipped'), 0);
});

test('a series that waits in the merge survives a label change check for a later one', async (t) => {
  const [first, second, late] = ['1', '2', '3'].map((i) => floats({ __name__: 'm', i }, 5));
  const stored = { ...late, labels: { ...late.labels, replica: 'db-0' } };
  const { a, b, gateway } = await startStack(t, {}, { timeouts: { straggler: '30s' } });
  const [fromA, fromB]: Reply[][] = [[], []];
  const calls = [];
  const clock = mockClock(t);
  Object.assign(a.options, { series: [first, second, stored], onRead: holdAfter(2, fromA) });
  Object.assign(b.options, { series: [second], onRead: holdAfter(0, fromB) });
  const answer = read(gateway.url);
  await eventually('both reads', () => fromA[0] && fromB[0]);
  await clock.advance(50);
  a.options.intercept = (...call) => calls.push(call);
  fromA[0].sound();
  await eventually('the label change check', () => calls.length);
  fromB[0].sound();
  await clock.advance(50);
  a.options.intercept = undefined;
  // The gateway tries again, and is answered.
  for (const [, response] of calls) response.destroy();
  assertComplete(await answer, [first, second, stored]);
});
