import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { floats } from '../../support/fake.ts';
import { namesAt, put, startDns, startHolding, untilNames } from '../../support/fleets.ts';
import { group, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually, tempFolder } from '../../support/net.ts';

const SRV = 'dnssrv+http://_web._tcp.prom.test';
const srv = (...servers) => servers.map(({ port }) => `pod.test:${port}`);
const targets = (...servers) => [{ targets: servers.map(({ port }) => `127.0.0.1:${port}`) }];

async function viaDns(t, records, replicas = [SRV]) {
  const { zone, address } = await startDns(t, { 'pod.test': ['127.0.0.1'], ...records });
  const discovery = { dns_servers: [address], refresh_interval: '100ms' };
  return { zone, ...(await startGateway(t, { groups: [group('k8s', replicas)], discovery })) };
}

async function viaFiles(t, files, { pattern = '*.yml', settings = {}, discovery = {} } = {}) {
  const folder = tempFolder(t);
  const write = (name: string, content) => put(join(folder, name), content);
  for (const [name, content] of Object.entries(files)) write(name, content);
  const config = { groups: [{ files: [join(folder, pattern)], ...settings }], discovery };
  return { folder, write, config, ...(await startGateway(t, config)) };
}

const inZone = (t, zone: string, replica = 'a') =>
  startHolding(t, zone, { external: { zone, replica } });
const lookupFailed = ({ metric }) =>
  eventually('a look-up to fail', () => metric('discovery_failures_total'));

test('dns+ finds a server by its A record', async (t) => {
  const { port } = await startHolding(t, 'a');
  const { url } = await viaDns(t, {}, [`dns+pod.test:${port}`]);
  assert.equal(await namesAt(url), 'a');
});

test("the operator's shards form sets by themselves, and each is required", async (t) => {
  const pod = (name: string) =>
    startHolding(t, 'rule', {
      external: { prometheus: 'm/k8s', prometheus_replica: `k8s-${name}` },
    });
  const pods = await Promise.all(['0', '1', 'shard-1-0', 'shard-1-1'].map(pod));
  const { url } = await viaDns(t, { '_web._tcp.prom.test': srv(...pods) });
  const labels = { __name__: 'rule', prometheus: 'm/k8s' };
  assert.deepEqual(
    (await read(url)).series.map((each) => each.labels),
    [labels, { ...labels, prometheus_shard: '1' }],
  );
  await pods[2].stop();
  assert.equal(await namesAt(url), 'rule rule');
  await pods[3].stop();
  assert.match(await namesAt(url), /^503 .*prometheus_shard="1"/);
});

test('the leader stays the leader at a new address, in any order of records', async (t) => {
  const replica = (name: string, value: number) =>
    startHolding(t, 'm', {
      external: { replica: name },
      series: [floats({ __name__: 'm' }, 5, { value: () => value })],
    });
  const [b, a, moved] = [await replica('b', 2), await replica('a', 1), await replica('a', 1)];
  const { url, zone, instance } = await viaDns(t, { '_web._tcp.prom.test': srv(b, a) });
  const leaders = a.options.series?.[0].samples;
  assert.deepEqual((await read(url)).series[0].samples, leaders);
  zone['_web._tcp.prom.test'] = srv(b, moved);
  await eventually(
    'the move',
    () =>
      instance.gateway.fleet.backends[0].name === moved.url &&
      instance.gateway.fleet.backends[0].identity,
  );
  assert.deepEqual((await read(url)).series[0].samples, leaders);
});

for (const [name, answer] of [
  ['SERVFAIL', 'SERVFAIL'],
  ['NXDOMAIN', undefined],
  ['no records', []],
]) {
  test(`${name} keeps the last good list`, async (t) => {
    const gateway = await viaDns(t, { '_web._tcp.prom.test': srv(await inZone(t, 'a')) });
    assert.equal(await namesAt(gateway.url), 'a');
    gateway.zone['_web._tcp.prom.test'] = answer;
    await lookupFailed(gateway);
    assert.equal(await namesAt(gateway.url), 'a');
    assert.equal(gateway.logs.filter(({ msg }) => msg.startsWith('look-up failed')).length, 1);
  });
}

test('a name that has never resolved fails reads beside a healthy pair, until it does', async (t) => {
  const [a1, a2, b] = await Promise.all([inZone(t, 'a'), inZone(t, 'a', 'b'), inZone(t, 'b')]);
  const { url, zone } = await viaDns(t, {}, [a1.url, a2.url, SRV]);
  assert.match(await namesAt(url), /^503 .*_web._tcp.prom.test/);
  zone['_web._tcp.prom.test'] = srv(b);
  await untilNames(url, 'a b');
});

test('files are watched, in YAML and JSON, and their labels act as external ones', async (t) => {
  const [a, b] = await Promise.all([startHolding(t, 'a'), startHolding(t, 'b')]);
  const yaml = `\ufeff- targets: ['127.0.0.1:${a.port}']\r\n  labels: {dc: 01, __meta_x: y}\r\n`;
  const { url, write } = await viaFiles(t, { 'a.yml': yaml, 'notes.txt': '?' });
  assert.deepEqual((await read(url)).series[0].labels, { __name__: 'a', dc: '01' });
  write('b.yml', targets(b));
  await untilNames(url, 'a b');
});

test('a file that breaks keeps its last good list', async (t) => {
  const gateway = await viaFiles(t, { 'a.yml': targets(await inZone(t, 'a')) });
  assert.equal(await namesAt(gateway.url), 'a');
  gateway.write('a.yml', '');
  await lookupFailed(gateway);
  assert.equal(await namesAt(gateway.url), 'a');
});

test('a file that is broken from the start fails reads, until it is mended', async (t) => {
  const pair = await Promise.all([inZone(t, 'a'), inZone(t, 'a', 'b')]);
  const { url, write } = await viaFiles(t, { 'a.yml': targets(...pair), 'b.yml': '[{' });
  assert.match(await namesAt(url), /^503 .*b\.yml:1/);
  write('b.yml', targets(await inZone(t, 'b')));
  await untilNames(url, 'a b');
});

test('a file that does not exist is named', async (t) => {
  const { url } = await viaFiles(t, {}, { pattern: 'typo.yml' });
  assert.match(await namesAt(url), /^503 .*typo\.yml does not exist/);
});

test('a reload leaves no moment without the targets of files', async (t) => {
  const files = { 'a.yml': targets(await inZone(t, 'a')) };
  const { url, instance, config } = await viaFiles(t, files, { settings: { replica_sets: 1 } });
  assert.equal(await namesAt(url), 'a');
  instance.reconfigure(settingsOf(config));
  assert.equal(instance.gateway.fleet.backends.length, 1);
});

test('a set that left discovery is required over a reload, until forget_after', async (t) => {
  const [a, b] = await Promise.all([inZone(t, 'a'), inZone(t, 'b')]);
  const { url, folder, instance, config } = await viaFiles(t, {
    'a.yml': targets(a),
    'b.yml': targets(b),
  });
  assert.equal(await namesAt(url), 'a b');
  rmSync(join(folder, 'b.yml'));
  await untilNames(url, /^503 .*zone="b".*forget_after/);
  assert.equal(await namesAt(url, { selector: '{zone="a"}' }), 'a');
  instance.reconfigure(settingsOf(config));
  assert.match(await namesAt(url), /^503/);
  instance.reconfigure(settingsOf({ ...config, discovery: { forget_after: '50ms' } }));
  await untilNames(url, 'a');
});

test('a set is retired when the config drops it, and not when it is down at a reload', async (t) => {
  const [a, b] = await Promise.all([inZone(t, 'a'), inZone(t, 'b')]);
  const { url, instance } = await startGateway(t, [a, b]);
  assert.equal(await namesAt(url), 'a b');
  await b.stop();
  instance.reconfigure(settingsOf({ groups: [group('default', [a, b])] }));
  assert.match(await namesAt(url), /^503 .*zone="b"/);
  instance.reconfigure(settingsOf({ groups: [group('default', [a])] }));
  assert.equal(await namesAt(url), 'a');
});

test('a set is retired when its servers turn up under other labels', async (t) => {
  const a = await inZone(t, 'a');
  const { url } = await viaDns(t, {}, [a.url]);
  assert.equal(await namesAt(url), 'a');
  a.options.external = { zone: 'new', replica: 'a' };
  await untilNames(url, 'a', { selector: '{zone="new"}' });
  assert.equal(await namesAt(url), 'a');
});
