import assert from 'node:assert/strict';
import { get } from 'node:http';
import { test } from 'node:test';
import { namesAt, put, serveFile, startHolding, untilNames } from '../../support/fleets.ts';
import { group, runCli } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { killWorker, workersOf } from '../../support/workers.ts';

const configOf = (server, memory = '64MiB') => ({
  groups: [group('g', [server])],
  limits: { memory },
  timeouts: { shutdown_delay: '0s' },
});

test('two workers behind one port', async (t) => {
  const [a, b] = await Promise.all([startHolding(t, 'a'), startHolding(t, 'b')]);
  const gateway = await serveFile(t, configOf(a), ['--workers=2', '--log.level=debug']);
  const { url, file, metric, logs } = gateway;
  const untilMetric = (name: string, value: number, labels?) =>
    eventually(`${name} to be ${value}`, async () => (await metric(name, labels)) === value);
  /** Each read has a connection of its own, and workers take those in turn. */
  const assertAllGive = async (names: string) => {
    for (let i = 0; i < 4; i++) assert.equal(await namesAt(url), names);
  };

  await t.test('both serve, and one /metrics counts for both', async () => {
    await assertAllGive('a');
    await untilMetric('reads_total', 4);
    await eventually(
      'a read by each',
      () =>
        new Set(
          logs()
            .filter((line) => line.request_id)
            .map(({ worker }) => worker),
        ).size === 2,
    );
    assert.equal(await metric('backend_up'), 1);
    assert.equal(await metric('build_info'), 1);
  });

  await t.test('their shares add up to the memory budget', async () =>
    assert.equal(await metric('memory_limit_bytes'), 64 * 2 ** 20),
  );

  await t.test('a reload reaches both, and counts once', async () => {
    put(file, configOf(b, '32MiB'));
    await untilMetric('memory_limit_bytes', 32 * 2 ** 20);
    await assertAllGive('b');
    assert.equal(await metric('config_reloads_total'), 1);
  });

  await t.test('while the file is bad, the dead are replaced and no counter falls', async () => {
    put(file, 'grups: []');
    await untilMetric('config_last_reload_successful', 0);
    for (const pid of workersOf(gateway)) await killWorker(gateway, pid);
    await untilMetric('memory_limit_bytes', 32 * 2 ** 20);
    await assertAllGive('b');
    await untilMetric('reads_total', 12);
    assert.equal(await metric('read_duration_seconds_count'), 12);
    assert.equal(await metric('worker_restarts_total'), 2);
    assert.equal(await metric('config_last_reload_successful'), 0);
  });

  await t.test('the new workers reload, and count on', async () => {
    put(file, configOf(a));
    await untilNames(url, 'a');
    await untilMetric('config_last_reload_successful', 1);
    assert.equal(await metric('config_reloads_total', { outcome: 'success' }), 2);
  });

  await t.test('what the dead counted for a removed backend is gone', async () => {
    await untilMetric('backend_requests_total', 0, { backend: b.url });
    assert.ok(!(await (await fetch(`${url}/metrics`)).text()).includes(`"${b.url}"`));
  });

  await t.test('a connection that was handed to a dying worker is closed', async () => {
    const pid = workersOf(gateway).at(-1);
    process.kill(pid, 'SIGSTOP');
    let ended = 0;
    for (let i = 0; i < 4; i++)
      get(`${url}/-/healthy`, { agent: false }, (response) => response.resume())
        .on('error', () => {})
        .on('close', () => ended++);
    // The stopped worker is handed one, and no other until it confirms that.
    await eventually('the other worker', () => ended === 3).finally(() => killWorker(gateway, pid));
    await eventually('the last connection to end', () => ended === 4);
  });

  await t.test('SIGTERM lets a running read finish, and leaves no worker', async () => {
    const held = new Promise<() => void>((resolve) => {
      // A worker that has not read this server yet may make a test read, which finds no series.
      a.options.onRead = ({ pieces, sound }) => (pieces.length > 0 ? resolve(sound) : sound());
    });
    const running = namesAt(url);
    const release = await held;
    gateway.child.kill('SIGTERM');
    await eventually('the shutdown', () => logs().some(({ msg }) => msg === 'shutting down'));
    release();
    assert.equal(await running, 'a');
    // The pipes close only once the workers, which share them, are gone too.
    assert.equal((await gateway.exit).code, 0);
  });
});

test('a busy port ends the start with one message', async (t) => {
  const { url, port } = await startHolding(t, 'a');
  const flags = [`--backend=${url}`, '--workers=2', `--web.listen-address=127.0.0.1:${port}`];
  const { code, stderr } = await runCli(t, ['serve', ...flags]).exit;
  assert.equal(stderr.match(/^promweave: cannot listen: .*EADDRINUSE/gm)?.length, 1);
  assert.doesNotMatch(stderr, /^\s+at /m);
  assert.equal(code, 1);
});
