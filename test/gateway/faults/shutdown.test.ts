import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { test } from 'node:test';
import { finishRead, openRead, read } from '../../support/client.ts';
import { manySeries, startFake } from '../../support/fake.ts';
import { group, serveCli, startGateway } from '../../support/gateway.ts';
import { eventually, freePort } from '../../support/net.ts';
import { SERIES, startHeldBackend } from '../../support/stacks/held.ts';

const statusOf = async (url: string) => (await fetch(url)).status;
const startWith = (t, backend, timeouts) =>
  startGateway(t, { groups: [group('all', [backend])], timeouts });

test('it is ready with every backend down, under its prefix and without', async (t) => {
  const { url } = await startGateway(t, [`http://127.0.0.1:${await freePort()}`], {
    routePrefix: '/x',
  });
  assert.equal((await read(url)).status, 503);
  for (const base of [url, new URL(url).origin])
    assert.equal(await statusOf(`${base}/-/ready`), 200);
});

test('idle connections are kept longer than a proxy keeps them', async (t) => {
  const { url } = await startGateway(t, [await startFake(t)]);
  assert.equal((await fetch(`${url}/-/ready`)).headers.get('keep-alive'), 'timeout=660');
});

test('during the delay it is unready, and serves reads on connections that it then closes', async (t) => {
  const backend = await startFake(t, { series: manySeries(3) });
  const { url, instance } = await startWith(t, backend, { shutdown_delay: '1h' });
  void instance.shutDown(true);
  assert.deepEqual(
    [await statusOf(`${url}/-/ready`), await statusOf(`${url}/-/healthy`)],
    [503, 200],
  );
  const { complete, headers } = await read(url, {
    http: { agent: new Agent({ keepAlive: true }) },
  });
  assert.deepEqual([complete, headers.connection], [true, 'close']);
});

test('SIGTERM, even twice, lets a running read finish', async (t) => {
  const backend = await startHeldBackend(t);
  const { url, child, exit, logs } = await serveCli(t, [`--backend=${backend.url}`]);
  const response = await openRead(url);
  child.kill('SIGTERM');
  await eventually('the shutdown', () => logs().some(({ msg }) => msg === 'shutting down'));
  child.kill('SIGTERM');
  await eventually('the port to close', () =>
    read(url, { body: Buffer.of() }).then(() => false, Boolean),
  );
  backend.finish();
  const { complete, series } = await finishRead(response);
  assert.deepEqual([complete, series.length, (await exit).code], [true, SERIES, 0]);
});

test('a second SIGINT ends it at once', async (t) => {
  const { url, child, exit } = await serveCli(t, [`--backend=${(await startHeldBackend(t)).url}`]);
  const answer = finishRead(await openRead(url));
  await eventually('its end', () => !child.kill('SIGINT'));
  assert.deepEqual([(await exit).code, (await answer).complete], [1, false]);
});

test('a read that outlasts timeouts.shutdown is aborted, and the log names the setting', async (t) => {
  const { url, instance, logs } = await startWith(t, await startHeldBackend(t), {
    shutdown: '50ms',
  });
  const answer = finishRead(await openRead(url));
  await instance.shutDown(false);
  assert.equal((await answer).reset, true);
  assert.equal(logs.find(({ msg }) => msg.includes('timeouts.shutdown')).requests, 1);
});

test('a connection that sends nothing does not hold it up', { timeout: 60_000 }, async (t) => {
  const { url, instance, logs } = await startWith(t, await startFake(t), { shutdown: '1h' });
  const closed = once(connect(Number(new URL(url).port), '127.0.0.1').resume(), 'close');
  await statusOf(`${url}/-/ready`);
  await Promise.all([instance.shutDown(false), closed]);
  assert.deepEqual(
    logs.filter(({ level }) => level === 'warn'),
    [],
  );
});
