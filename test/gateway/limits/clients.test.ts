// Clients that are slow, stall, leave or come all at once.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { finishRead, openRead, read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { manySeries, type Reply, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import {
  allFreed,
  assertComplete,
  logged,
  silent,
  startSettled,
  startStack,
} from '../../support/stacks/faults.ts';
import { flood } from './flood.ts';
import { assertLimited, countFrames, stalled, startBarePair } from './helpers.ts';

const MIB = 1024 * 1024;
/** More than the sockets on the way can hold. */
const LARGE = 1500;
const times = <T>(length: number, make: () => T) => Promise.all(Array.from({ length }, make));

test('backends wait for a slow client, and the wait is not held against them', async (t) => {
  const onRead = flood(LARGE);
  const { gateway } = await startBarePair(t, { onRead }, { timeouts: { straggler: '1s' } });
  const clock = mockClock(t);
  const response = await openRead(gateway.url);
  await stalled(onRead);
  assert.ok((await gateway.metric('memory_used_bytes')) < 4 * MIB);
  await clock.advance(1200);
  assert.equal(await countFrames(response), LARGE);
  assert.equal(await gateway.metric('backend_errors_total'), 0);
});

test('clients that hang up or stop reading free every backend read and buffer', async (t) => {
  mockClock(t);
  const { pair, gateway } = await startBarePair(
    t,
    { onRead: flood() },
    { timeouts: { client_stall: '500ms' } },
  );
  const [leaving, stalling] = await times(2, () => times(3, () => openRead(gateway.url)));
  for (const response of leaving) response.destroy();
  await allFreed(gateway, ...pair);
  assert.equal(await gateway.metric('reads_total', { outcome: 'canceled' }), 6);
  assert.equal(await gateway.metric('backend_errors_total'), 0);
  assert.ok(logged(gateway, 'read').some(({ error }) => error.includes('timeouts.client_stall')));
  for (const response of stalling) await assert.rejects(once(response.resume(), 'end'));
});

for (const type of ['streamed', 'samples'] as const) {
  test(`a client that leaves before the first byte cancels the backends, ${type}`, async (t) => {
    const { a, b, gateway } = await startStack(t, { onRead: silent });
    const leave = new AbortController();
    const reading = read(gateway.url, { type, http: { signal: leave.signal } });
    await eventually('both reads', () => a.reads.length + b.reads.length === 2);
    leave.abort();
    await assert.rejects(reading);
    await allFreed(gateway, a, b);
    assert.equal(await gateway.metric('reads_total', { type, outcome: 'canceled' }), 1);
  });
}

/** Ten reads at once, which the backends hold until the test lets them go. */
async function startTen(t, concurrent_reads: number, admission: string) {
  const series = manySeries(3);
  const held: Reply[] = [];
  const { a, b, gateway } = await startStack(
    t,
    { series, onRead: (reply) => held.push(reply) },
    { limits: { concurrent_reads }, timeouts: { admission } },
  );
  const answers = times(10, () => read(gateway.url));
  const letGo = () => {
    a.options.onRead = b.options.onRead = undefined;
    for (const { sound } of held) sound();
    return answers;
  };
  return { series, held, gateway, letGo };
}

for (const [limit, running] of [
  [0, 10],
  [2, 2],
]) {
  test(`with concurrent_reads ${limit}, ${running} of 10 reads run and any others queue`, async (t) => {
    const { series, held, gateway, letGo } = await startTen(t, limit, '1m');
    await eventually('all to arrive', async () => (await gateway.metric('reads_in_flight')) === 10);
    await eventually('some to run', () => held.length >= 2 * running);
    assert.equal(held.length, 2 * running);
    for (const answer of await letGo()) assertComplete(answer, series);
  });
}

test('reads that queue past timeouts.admission get a 503 with Retry-After', async (t) => {
  const { gateway, letGo } = await startTen(t, 2, '50ms');
  await eventually('refusals', async () => (await gateway.metric('limit_exceeded_total')) === 8);
  const refused = (await letGo()).filter(({ complete }) => !complete);
  assert.equal(refused.length, 8);
  await assertLimited(gateway, refused[0], 503, 'concurrent_reads');
  assert.equal(refused[0].headers['retry-after'], '1');
});

test('above 80% of the memory new reads are refused, until use falls below 70%', async (t) => {
  const { gateway } = await startStack(
    t,
    {},
    { limits: { memory: '100MiB' }, timeouts: { admission: '20ms' } },
  );
  const other = gateway.instance.gateway.budget.lease(assert.fail);
  for (const [used, status] of [
    [79, 200],
    [81, 503],
    [71, 503],
    [69, 200],
    [79, 200],
  ]) {
    other.add(used * MIB - other.bytes);
    assert.equal(await gateway.metric('memory_pressure_ratio'), used / 100);
    const answer = await read(gateway.url);
    assert.equal(answer.status, status, `at ${used}%`);
    if (status === 503) await assertLimited(gateway, answer, 503, 'memory');
    await eventually('its end', async () => (await gateway.metric('reads_in_flight')) === 0);
  }
});

/** Like Prometheus, serves so many reads at once and has the rest wait. */
function withSlots(slots: number, serve: ReturnType<typeof flood>) {
  const lanes = Array.from({ length: slots }, () => Promise.resolve());
  let next = 0;
  return (reply: Reply) => {
    const lane = next++ % slots;
    lanes[lane] = lanes[lane].then(() => serve(reply));
  };
}

async function startGated(t, serve: ReturnType<typeof flood>, config: object) {
  const flags = { status: 'success', data: { 'storage.remote.read-concurrent-limit': '2' } };
  const backend = await startFake(t, {
    onRead: withSlots(2, serve),
    intercept: ({ url }, response) =>
      url?.endsWith('/flags') && response.end(JSON.stringify(flags)),
  });
  return startSettled(t, { groups: [group('one', [backend])], ...config });
}

test('a reader that opens all its streams before it reads any waits for no slot for ever', async (t) => {
  const gateway = await startGated(t, flood(LARGE), {
    limits: { concurrent_reads: 1 },
    timeouts: { admission: '1m' },
  });
  const responses = [];
  while (responses.length < 4) responses.push(await openRead(gateway.url));
  for (const response of responses) assert.equal(await countFrames(response), LARGE);
});

test("where stalled streams do not fit in memory, the failure names the backend's flag", async (t) => {
  mockClock(t);
  const gateway = await startGated(t, flood(), {
    limits: { memory: '16MiB' },
    timeouts: { straggler: '300ms' },
  });
  await openRead(gateway.url);
  await openRead(gateway.url);
  const { status, text } = await finishRead(await openRead(gateway.url));
  assert.equal(status, 503);
  assert.match(text, /--storage\.remote\.read-concurrent-limit/);
});
