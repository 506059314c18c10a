// A set that answers without one of its replicas says so.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { read } from '../../support/client.ts';
import { manySeries, startPair } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import {
  allFreed,
  assertComplete,
  deadUrl,
  logged,
  silent,
  startSettled,
  startStack,
  unavailable,
} from '../../support/stacks/faults.ts';

const series = manySeries(3);

/** Reads, and gives the replicas that the read's log line names. */
async function leftOutOfRead(gateway) {
  assertComplete(await read(gateway.url), series);
  await allFreed(gateway);
  const { level, left_out } = logged(gateway, 'read').at(-1);
  assert.equal(level, left_out ? 'info' : 'debug');
  return left_out ?? [];
}

for (const [name, onRead, cause] of [
  ['fails', unavailable, /answered 503/],
  ['straggles', silent, /timeouts\.straggler/],
] as const) {
  test(`a replica that ${name} is named in the log line, and counted`, async (t) => {
    const { a, b, gateway } = await startStack(t, { series });
    assert.deepEqual(await leftOutOfRead(gateway), []);
    a.options.onRead = onRead;
    const [leftOut, ...others] = await leftOutOfRead(gateway);
    assert.deepEqual([leftOut.backend, others], [a.url, []]);
    assert.match(leftOut.cause, cause);
    const counts = [a, b].map(({ url }) =>
      gateway.metric('backend_left_out_total', { backend: url }),
    );
    assert.deepEqual(await Promise.all(counts), [1, 0]);
  });
}

test('an ejected replica is named, though it is not asked', async (t) => {
  const { a, gateway } = await startStack(t, { series });
  a.options.onRead = unavailable;
  await eventually('the ejection', async () =>
    /ejected/.test((await leftOutOfRead(gateway))[0].cause),
  );
});

test('a replica that has never answered is named, but not to a bound client', async (t) => {
  const [[a], dead] = [await startPair(t, { series }), await deadUrl()];
  const groups = [group('pair', [a, dead])];
  const gateway = await startSettled(t, { groups });
  assert.equal((await leftOutOfRead(gateway))[0].backend, dead);
  const { infos, warnings } = await api(gateway.url, 'labels');
  assert.deepEqual([infos.length, infos[0].includes(dead), warnings], [1, true, undefined]);

  const clients = [{ name: 'team', bearer_token: 'token', groups: ['pair'] }];
  const { url } = await startSettled(t, { groups, clients });
  const bound = await api(url, 'labels', {}, { headers: { authorization: 'Bearer token' } });
  assert.match(bound.infos.join(), /^a replica was left out.*request id/);
  assert.doesNotMatch(bound.infos.join(), /127\.0\.0\.1/);
});
