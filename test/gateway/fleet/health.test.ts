import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { manySeries } from '../../support/fake.ts';
import { eventually } from '../../support/net.ts';
import { logged, silent, startStack, unavailable } from '../../support/stacks/faults.ts';

const series = manySeries(2);
const EJECTED = 'replica is ejected until a probe succeeds';
const impatient = { timeouts: { straggler: '200ms' } };
const readFour = ({ url }) => Promise.all([1, 2, 3, 4].map(() => read(url, { selector: 'm' })));

function until(gateway, clock, metric: string, value: number) {
  return eventually(`${metric} to be ${value}`, async () => {
    await clock.advance(100);
    return (await gateway.metric(metric)) === value;
  });
}

for (const [behaviour, status] of [
  ['answers', undefined],
  ['refuses only the size of the probe', 422],
  ['wants the credentials of a client', 401],
]) {
  test(`after one failed read, a replica that ${behaviour} is up without another read`, async (t) => {
    const clock = mockClock(t);
    const config = { forward_headers: ['Authorization'] };
    const { a, b, gateway } = await startStack(t, { series, onRead: unavailable }, config);
    await read(gateway.url);
    assert.equal(await gateway.metric('set_replicas_up'), 0);
    a.options.onRead = b.options.onRead =
      status && (({ response }) => response.writeHead(status).end());
    await until(gateway, clock, 'set_replicas_up', 2);
  });
}

test('heavy queries do not eject a replica that answers a probe promptly', async (t) => {
  const clock = mockClock(t);
  const { a, gateway } = await startStack(t, { series }, impatient);
  // The probe finds no series here.
  a.options.onRead = ({ pieces, sound }) => pieces.length === 0 && sound();
  await readFour(gateway);
  assert.equal(await gateway.metric('backend_errors_total', { fault: 'straggler' }), 4);
  await until(gateway, clock, 'backend_up', 2);
  assert.deepEqual(logged(gateway, EJECTED), []);
});

test('a hung replica is ejected once its probe has straggled, before that times out', async (t) => {
  const clock = mockClock(t);
  const { a, gateway } = await startStack(t, { series }, impatient);
  a.options.onRead = silent;
  await readFour(gateway);
  await until(gateway, clock, 'backend_skipped', 1);
  assert.equal(logged(gateway, EJECTED).length, 1);
  assert.match(gateway.instance.gateway.fleet.backends[0].health.lastError.message, /straggler/);
  await read(gateway.url);
  assert.equal(await gateway.metric('backend_errors_total'), 4);
});
