import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually, freePort } from '../../support/net.ts';
import {
  assertComplete,
  deadUrl,
  logged,
  startSettled,
  unavailable,
} from '../../support/stacks/faults.ts';

const series = manySeries(100, 2);
const inDc = (dc: string) => manySeries(100, 2, { dc });
const startDc = (t, dc: string) => startPair(t, { series, external: { dc } });

test('three pairs that each lack a replica give all their series', async (t) => {
  const pairs = await Promise.all(['1', '2', '3'].map((dc) => startDc(t, dc)));
  await pairs[0][0].stop();
  const gateway = await startSettled(t, { groups: [group('all', pairs.flat())] });
  await pairs[1][1].stop();
  pairs[2][0].options.onRead = unavailable;
  assertComplete(await read(gateway.url), ['1', '2', '3'].flatMap(inDc));
  assert.equal(await gateway.metric('backend_errors_total'), 3);
});

async function startWithoutUs(t, optional: boolean) {
  const [eu, us] = await Promise.all([startDc(t, 'eu'), startDc(t, 'us')]);
  const gateway = await startSettled(t, {
    groups: [group('eu', eu), group('us', us, { optional })],
  });
  await Promise.all(us.map((each) => each.stop()));
  return gateway;
}

for (const type of ['streamed', 'samples'] as const) {
  test(`a set that is down fails only the reads that need it, ${type}`, async (t) => {
    const gateway = await startWithoutUs(t, false);
    assertComplete(await read(gateway.url, { type, selector: 'm{dc="eu"}' }), inDc('eu'));
    // Also once its replicas are ejected.
    for (let i = 0; i < 5; i++) {
      const { status, text } = await read(gateway.url, { type, selector: 'm' });
      assert.equal(status, 503);
      assert.match(text, /replica set us\{dc="us"\}.*ECONNREFUSED/);
    }
    assert.equal(await gateway.metric('reads_total', { type, outcome: 'unavailable' }), 5);
  });

  test(`an answer without an optional group is marked, logged and counted, ${type}`, async (t) => {
    const gateway = await startWithoutUs(t, true);
    const answer = await read(gateway.url, { type });
    assertComplete(answer, inDc('eu'));
    assert.equal(answer.headers['x-promweave-partial'], 'us');
    const line = await eventually('the log line', () => logged(gateway, 'read')[0]);
    assert.deepEqual([line.level, line.outcome], ['info', 'partial']);
    assert.match(line.error, /replica set us/);
    assert.equal(await gateway.metric('partial_reads_total', { group: 'us' }), 1);
  });
}

// The sizes of the sets that answer, and how many backends never have.
for (const [sizes, dead, replica_sets, status] of [
  [[1], 1, undefined, 200],
  [[1], 2, undefined, 503],
  [[1], 3, undefined, 503],
  [[2], 1, undefined, 200],
  [[2], 2, undefined, 503],
  [[1, 1], 2, undefined, 200],
  [[2, 1], 3, undefined, 503],
  [[3, 1], 4, undefined, 503],
  [[3], 3, undefined, 503],
  [[], 1, undefined, 503],
  [[2], 2, 1, 200],
  [[1], 1, 2, 503],
  [[1, 1], 4, 2, 200],
] as const) {
  test(`sets of [${sizes}], ${dead} unheard of, replica_sets ${replica_sets}: ${status}`, async (t) => {
    const servers = await Promise.all(
      sizes.flatMap((size, dc) =>
        Array.from({ length: size }, (_, i) =>
          startFake(t, { external: { dc: String(dc), replica: String(i) } }),
        ),
      ),
    );
    const urls = new Set<string>();
    while (urls.size < dead) urls.add(await deadUrl());
    const gateway = await startGateway(t, {
      groups: [group('all', [...servers, ...urls], { replica_sets })],
    });
    assert.equal((await read(gateway.url)).status, status);
  });
}

test('a group that is down at the start fails reads of others until it has labels', async (t) => {
  const [eu, dead] = [group('eu', await startDc(t, 'eu')), [await deadUrl()]];
  const readEu = async (us) =>
    read((await startGateway(t, { groups: [eu, us] })).url, { selector: 'm{dc="eu"}' });
  assert.match((await readEu(group('us', dead))).text, /set labels on the group.*promweave check/);
  assertComplete(await readEu(group('us', dead, { labels: { dc: 'us' } })), inDc('eu'));
});

test('a backend that is down at the start delays nothing, and joins later', async (t) => {
  const port = await freePort();
  const twin = await startFake(t, { series, external: { dc: 'us', replica: 'b' } });
  const gateway = await startGateway(t, [
    ...(await startDc(t, 'eu')),
    `http://127.0.0.1:${port}`,
    twin,
  ]);
  const all = [...inDc('eu'), ...inDc('us')];
  assert.equal((await fetch(`${gateway.url}/-/ready`)).status, 200);
  assertComplete(await read(gateway.url), all);

  await startFake(t, { series, port, external: { dc: 'us', replica: 'a' } });
  await eventually('it to join', async () => (await gateway.metric('backend_up')) === 4);
  await twin.stop();
  assertComplete(await read(gateway.url), all);
});

test('a backend that has been silent from the start holds a read up no longer than a straggler', async (t) => {
  mockClock(t);
  const [a, b] = await startPair(t, { series }, { intercept: () => true });
  const gateway = await startGateway(t, {
    groups: [group('pair', [a, b])],
    timeouts: { straggler: '100ms' },
  });
  assertComplete(await read(gateway.url), series);
  assert.equal(a.reads.length, 0);
});

test("each of the operator's shards is a set of its own", async (t) => {
  const pods = ['k8s-0', 'k8s-1', 'k8s-shard-1-0', 'k8s-shard-1-1'];
  const servers = await Promise.all(
    pods.map((pod) =>
      startFake(t, {
        series: manySeries(1),
        external: { prometheus_replica: `prometheus-${pod}` },
      }),
    ),
  );
  const gateway = await startSettled(t, { groups: [group('k8s', servers)] });
  await servers[2].stop();
  assertComplete(await read(gateway.url), [
    ...manySeries(1),
    ...manySeries(1, 10, { prometheus_shard: '1' }),
  ]);
  await servers[3].stop();
  assert.match((await read(gateway.url)).text, /replica set k8s\{prometheus_shard="1"\}/);
});

test('a set is retired when its servers all turn up in another', async (t) => {
  const pair = await startDc(t, 'old');
  const gateway = await startSettled(t, { groups: [group('pair', pair)] });
  for (const { options } of pair) options.external = { ...options.external, dc: 'new' };
  assertComplete(await read(gateway.url), inDc('new'));
  assert.equal(await gateway.metric('set_replicas', { set: 'pair{dc="new"}' }), 2);
  assert.equal(await gateway.metric('set_replicas'), 2);
});
