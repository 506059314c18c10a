import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mockClock } from '../../support/clock.ts';
import { pod, shardLabels, startFakeKubernetes } from '../../support/fake-kubernetes.ts';
import { namesAt, startHolding, untilNames } from '../../support/fleets.ts';
import { settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

const inShard = (shard: number, name: string, server?, more = {}) =>
  pod(name, server, { labels: shardLabels(shard), ...more });
const NOT_READY = { status: { conditions: [{ type: 'Ready', status: 'False' }] } };
const OF_STATEFUL_SET = { ownerReferences: [{ kind: 'StatefulSet', name: 'prom' }] };

/** Servers with equal external labels, each with one series. */
const holding = (t, ...metrics: string[]) =>
  Promise.all(metrics.map((name) => startHolding(t, name, { external: { replica: 'a' } })));

async function discover(t, pods, { kubernetes = {}, refuse = undefined, ...settings } = {}) {
  const api = await startFakeKubernetes(t, pods);
  api.refuse = refuse;
  const api_server = { url: api.url, bearer_token: 'for-the-api' };
  const groups = [
    { name: 'g', kubernetes: { namespaces: 'mon', api_server, ...kubernetes }, ...settings },
  ];
  const watch = async () => await eventually('a watch', () => [...api.watches.keys()][0]);
  return { api, groups, watch, ...(await startGateway(t, { groups })) };
}

test('a pending shard fails the read by name, and one ready pod of it is enough', async (t) => {
  const [a, b] = await holding(t, 'a', 'b');
  const pods = [inShard(0, 'a-0', a), inShard(0, 'a-1'), inShard(1, 'b-0'), inShard(1, 'b-1')];
  const { api, url, metric } = await discover(t, pods, { labels: { dc: 'eu' } });
  const set = 'g/mon/k8s shard 1';
  assert.match(
    await namesAt(url),
    /^503 .*set g\/mon\/k8s shard 1: .*mon\/b-0: the pod is Pending/,
  );
  assert.match(await (await fetch(url)).text(), /k8s shard 1.*mon\/b-1/s);
  assert.equal(await metric('set_replicas', { set }), 2);
  assert.equal(await namesAt(url, { selector: '{dc="us"}' }), '');

  api.put(inShard(1, 'b-1', b));
  await untilNames(url, 'a b');
  assert.equal(await metric('set_replicas', { set }), 2);
  assert.equal(await metric('set_replicas_up', { set }), 1);

  for (const [more, why] of [
    [NOT_READY, /shard 1: .*b-1: the pod is not ready/],
    [{ deletionTimestamp: '2026-01-01T00:00:00Z' }, /b-1: the pod is terminating/],
    [{ status: { phase: 'Failed', reason: 'Evicted' } }, /b-1: the pod is Failed \(Evicted\)/],
  ]) {
    api.put(inShard(1, 'b-1', b, more));
    await untilNames(url, why);
  }
});

test('a deleted shard stays required over a reload, even one that never answered', async (t) => {
  const [a, b, moved] = await holding(t, 'a', 'b', 'moved');
  const pods = [inShard(0, 'a-0', a), inShard(1, 'b-0', b), inShard(2, 'c-0')];
  const { api, url, instance, groups } = await discover(t, pods);
  await untilNames(url, /shard 2/);
  await eventually('b to answer', () => instance.gateway.fleet.backends[1].identity);
  api.remove(pods[1]);
  api.put(inShard(1, 'b-0', moved));
  api.remove(pods[2]);
  await untilNames(url, /shard 2: its servers have left discovery/);
  instance.reconfigure(settingsOf({ groups }));
  assert.match(await namesAt(url), /shard 2: its servers have left discovery/);
  instance.reconfigure(settingsOf({ groups, discovery: { forget_after: 0 } }));
  assert.equal(await namesAt(url), 'a moved');
  api.remove(pods[1]);
  await untilNames(url, 'a');
});

test('a shard with the labels of a deleted one does not stand in for it', async (t) => {
  const [a, b] = await holding(t, 'a', 'b');
  const pods = [inShard(0, 'a-0', a), inShard(1, 'b-0', b)];
  const { api, url } = await discover(t, pods);
  assert.equal(await namesAt(url), 'a b');
  api.remove(pods[1]);
  await untilNames(url, /shard 1: its servers have left discovery/);
});

test("a StatefulSet's pods are one set, led by name, unless their labels differ", async (t) => {
  const server = (name: string, external) => startHolding(t, name, { external });
  const [z, a] = [await server('m', { replica: 'z' }), await server('m', { replica: 'a' })];
  const pods = [pod('prom-1', a, OF_STATEFUL_SET), pod('prom-0', z, OF_STATEFUL_SET)];
  const evicted = pod('other', a, { status: { phase: 'Failed' } });
  const { api, url, instance } = await discover(t, [...pods, evicted]);
  assert.equal(await namesAt(url), 'm');
  assert.deepEqual(
    instance.gateway.fleet.backends.map(({ name }) => name),
    ['mon/prom-0', 'mon/prom-1'],
  );
  const other = await server('n', { part: '2' });
  api.put(pod('prom-2', other, OF_STATEFUL_SET));
  await untilNames(url, 'm n');
  api.put(pod('prom-2', other, { ...OF_STATEFUL_SET, ...NOT_READY }));
  await untilNames(url, /^503 .*g\/mon\/prom\{part="2"\}/);
});

test("a shard's pod that is down with old labels does not fail a rollout", async (t) => {
  const server = (v: string) => startHolding(t, v, { external: { v } });
  const [before, after] = [await server('old'), await server('new')];
  const { api, url } = await discover(t, [inShard(0, 'a-0', before), inShard(0, 'a-1', after)]);
  assert.equal(await namesAt(url), 'new old');
  api.put(inShard(0, 'a-0', before, NOT_READY));
  await untilNames(url, 'new');
});

test('the port is a number or a name, and a pod that lacks the name is down', async (t) => {
  const [a] = await holding(t, 'a');
  const pods = [inShard(0, 'a-0', { port: 1 })];
  assert.equal(await namesAt((await discover(t, pods, { kubernetes: { port: a.port } })).url), 'a');
  const { url } = await discover(t, pods, { kubernetes: { port: 'http' } });
  assert.match(await namesAt(url), /^503 .*has no port named http; check kubernetes.port/);
});

test("kube-prometheus-stack's pod is read while only a sidecar is unready", async (t) => {
  const [a] = await holding(t, 'a');
  const ports = [{ name: 'http-web', containerPort: a.port }];
  const containers = [{ name: 'prometheus', ports }, { name: 'config-reloader' }];
  const withUnready = (unready: string) => {
    const containerStatuses = containers.map(({ name }) => ({ name, ready: name !== unready }));
    const status = { ...NOT_READY.status, containerStatuses };
    return { ...inShard(0, 'a-0', a, { status }), spec: { containers } };
  };
  const { api, url } = await discover(t, [withUnready('config-reloader')]);
  assert.equal(await namesAt(url), 'a');
  api.put(withUnready('prometheus'));
  await untilNames(url, /^503 .*the pod is not ready \(container prometheus\)/);
});

test('the pods and the API server each get only their own credentials', async (t) => {
  const [a] = await holding(t, 'a');
  const { api, url } = await discover(t, [pod('a-0', a)], {
    kubernetes: { namespaces: [], selector: 'app in (a, b)' },
    bearer_token: 'for-pods',
    headers: { tenant: 'x' },
  });
  assert.equal(await namesAt(url), 'a');
  assert.equal(a.reads[0].headers.authorization, 'Bearer for-pods');
  for (const { namespace, query, headers } of api.calls)
    assert.deepEqual(
      [namespace, query.get('labelSelector'), headers.authorization, headers.tenant],
      [undefined, 'app in (a, b)', 'Bearer for-the-api', undefined],
    );
});

test('a namespace that cannot be listed fails the read, and names the permission', async (t) => {
  const [a, b] = await holding(t, 'a', 'b');
  const pods = [inShard(0, 'a-0', a), inShard(0, 'a-0', b, { namespace: 'team' })];
  const { api, url, logs } = await discover(t, pods, {
    kubernetes: { namespaces: ['mon', 'team'] },
    refuse: ({ namespace }) => namespace === 'team' && 403,
  });
  assert.match(await namesAt(url), /^503 .*cannot list pods in namespace team.*verb list/);
  api.refuse = ({ namespace, verb }) => namespace === 'team' && verb === 'watch' && 403;
  await untilNames(url, 'a b');
  const denied = /cannot watch pods in namespace team/;
  await eventually('the log', () => logs.some(({ error }) => denied.test(error)));
  assert.match(await (await fetch(url)).text(), denied);
});

test('a watch takes split lines, and goes on from a bookmark', async (t) => {
  const [a, b] = await holding(t, 'a', 'b');
  const { api, url, watch } = await discover(t, [inShard(0, 'a-0', a)]);
  const response = await watch();
  const line = (type: string, object) => `${JSON.stringify({ type, object })}\n`;
  const second = line('ADDED', inShard(1, 'b-0', b));
  response.write(line('MODIFIED', inShard(0, 'a-0')) + second.slice(0, 40));
  await untilNames(url, /is Pending/);
  response.write(second.slice(40) + line('MODIFIED', inShard(0, 'a-0', a)));
  await untilNames(url, 'a b');
  response.end(line('BOOKMARK', { metadata: { resourceVersion: '77' } }));
  const { verb, query } = await eventually('the next call', () => api.calls[2]);
  assert.deepEqual([verb, query.get('resourceVersion')], ['watch', '77']);
});

const once = (status: number, applies) => {
  let left = 1;
  return (call) => applies(call) && left-- > 0 && status;
};
const GONE = '{"type":"ERROR","object":{"code":410}}\n';
// biome-ignore format: a table
const faults = [
  ['410 as an event',        ({ response }) => response.write(GONE)],
  ['410 as a status',        ({ api, response }) => { api.refuse = once(410, ({ verb }) => verb === 'watch'); response.end(); }],
  ['an expired page token',  ({ api, response }) => { api.refuse = ({ query }) => query.has('continue') && 410; response.write(GONE); }],
  ['a silent watch',         ({ clock }) => clock.advance(20_000)],
  ['a cut line',             ({ response }) => response.end('{"type":')],
  ['a broken line',          ({ response }) => response.write('<html>\n'), /watch pods.*other than JSON/],
  ['an endless line',        ({ response }) => response.write('x'.repeat(9 * 2 ** 20)), /event of over 8/],
  ['a lost connection',      ({ response }) => response.destroy(), /cannot watch pods in namespace mon/],
];
for (const [name, fault, logged] of faults) {
  test(`the pods are listed again after ${name}`, async (t) => {
    const clock = mockClock(t);
    const [a] = await holding(t, 'a');
    const pods = ['a-0', 'a-1', 'a-2'].map((each) => inShard(0, each));
    const { api, url, logs, watch } = await discover(t, pods);
    const response = await watch();
    assert.match(await namesAt(url), /a-2: the pod is Pending/);
    api.putQuietly(inShard(0, 'a-2', a));
    await fault({ api, response, clock });
    await untilNames(url, 'a');
    const errors = logs.filter(({ msg }) => msg.startsWith('look-up')).map(({ error }) => error);
    assert.match(errors.join(), logged ?? /^$/);
  });
}

test('a lost API server is tried less and less often, and the list outlasts a reload', async (t) => {
  const clock = mockClock(t);
  const [a] = await holding(t, 'a');
  const { api, url, instance, groups, watch, metric } = await discover(t, [inShard(0, 'a-0', a)]);
  assert.equal(await namesAt(url), 'a');
  await watch();
  api.refuse = () => 503;
  instance.reconfigure(settingsOf({ groups }));
  assert.equal(await namesAt(url), 'a');
  await eventually('the old watch to close', () => api.watches.size === 0);
  await eventually('a failure', () => metric('discovery_failures_total'));
  const before = api.calls.length;
  for (let second = 0; second < 5; second++) await clock.advance(1000);
  assert.ok(api.calls.length - before < 12);
  api.refuse = undefined;
  await clock.advance(5000);
  await watch();
  await instance.close();
  await eventually('the watch to close', () => api.watches.size === 0);
});

for (const [behaviour, before, now, isLost, wanted] of [
  ['names another pod is not read', 'b-0', 'a-1', false, /^503 .*shard 1: .*another pod answers/],
  [
    'changes labels with the API server lost is not read',
    'x',
    'y',
    true,
    /^503 .*shard 1: .*API server is lost/,
  ],
  ['merely changes labels is read', 'b-0', 'eu-b-0', false, /^b$/],
] as const) {
  test(`a pod whose server ${behaviour}`, async (t) => {
    const server = await startHolding(t, 'b', { external: { replica: before } });
    const { api, url, instance, watch } = await discover(t, [inShard(1, 'b-0', server)]);
    await untilNames(url, 'b');
    const [{ sources, backends }] = instance.gateway.fleet.groups;
    if (isLost) {
      const open = await watch();
      api.refuse = () => 500;
      open.destroy();
      await eventually('the loss', () => /cannot list/.test(sources[0].error));
    }
    server.options.external = { replica: now };
    await backends[0].refreshAfterChange();
    assert.match(await namesAt(url), wanted);

    if (isLost) api.refuse = undefined;
    else server.options.external = { replica: before };
    await eventually('the pod to count again', () => backends[0].refresh());
    assert.equal(await namesAt(url), 'b');
  });
}
