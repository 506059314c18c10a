import assert from 'node:assert/strict';
import { test } from 'node:test';
import { timeoutMsOf } from '../../../src/fleet/environment.ts';
import { probe } from '../../../src/fleet/probe.ts';
import { read } from '../../support/client.ts';
import { chunksOf, manySeries, seriesFrame, startFake } from '../../support/fake.ts';
import { startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { logged, startStack, unavailable } from '../../support/stacks/faults.ts';

test('a probe needs only the start of a long answer, and holds nothing afterwards', async (t) => {
  const chunks = chunksOf(manySeries(1)[0].samples);
  const frames = Array.from({ length: 200 }, (_, i) =>
    seriesFrame({ __name__: 'up', instance: String(i).padStart(10_000, '0') }, chunks),
  );
  const endless = await startFake(t, {
    series: [],
    onRead: ({ response }) => response.write(Buffer.concat(frames)),
  });
  const { gateway } = (await startGateway(t, [endless])).instance;
  const { responseType } = await probe(gateway.fleet.backends[0], 10_000);
  assert.equal(responseType, 'streamed');
  assert.equal(gateway.budget.used, 0);
});

test('an ejected replica comes back though its probe takes longer than timeouts.straggler', async (t) => {
  const config = { timeouts: { straggler: '200ms' } };
  const { a, b, gateway } = await startStack(t, { series: manySeries(2) }, config);
  // The peer fails too, so that no read can end before it has counted the failure.
  a.options.onRead = b.options.onRead = unavailable;
  for (let i = 0; i < 3; i++) await read(gateway.url, { selector: 'm' });
  assert.equal(await gateway.metric('backend_skipped', { backend: a.url }), 1);

  a.options.onRead = ({ sound }) => setTimeout(sound, 500);
  await eventually('the probe', () => logged(gateway, 'replica is back in use').length);
  assert.equal(await gateway.metric('backend_skipped', { backend: a.url }), 0);
});

test('timeouts.straggler extends the waits for a backend, and never shortens them', () => {
  for (const wait of ['apiCall', 'probe', 'firstContact', 'readSlot']) {
    assert.equal(timeoutMsOf(wait, { timeouts: { straggler: 200 } }), 5000);
    assert.equal(timeoutMsOf(wait, { timeouts: { straggler: 30_000 } }), 30_000);
  }
});
