import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { labelsOf, m, readComplete } from '../../support/stacks/exact.ts';

/** An address whose API calls reach the replica `a`, and whose reads reach `b`. */
async function startBalancer(t, series) {
  const fake = await startFake(t, {
    series,
    intercept({ method }) {
      fake.options.external = { replica: method === 'POST' ? 'b' : 'a' };
    },
  });
  return fake;
}

test("another server's replica label is an error that names a load balancer", async (t) => {
  const { url } = await startGateway(t, [await startBalancer(t, [m('1 2')])]);
  for (const type of ['streamed', 'samples', 'streamed'] as const) {
    const { status, text } = await read(url, { type });
    assert.equal(status, 503);
    assert.match(text, /replica="b".*load balancer/);
  }
});

test('a replica label that is always removed gives one label set from either server', async (t) => {
  const groups = [group('g', [await startBalancer(t, [m('1 2')])])];
  const gateway = await startGateway(t, { groups, dedup: { replica_labels: ['replica'] } });
  assert.deepEqual(labelsOf(await readComplete(gateway)), ['']);
});

test('a replica label that has only just been stored is kept', async (t) => {
  const fake = await startFake(t, { external: { replica: 'a' }, series: [m('1')] });
  const gateway = await startGateway(t, [fake]);
  await readComplete(gateway);
  fake.options.series = [m('1', { replica: 'b' })];
  assert.deepEqual(labelsOf(await readComplete(gateway)), ['replica=b']);
});
