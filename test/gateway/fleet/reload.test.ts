import assert from 'node:assert/strict';
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import {
  namesAt,
  put,
  serveFile,
  startHolding,
  tempFile,
  untilNames,
} from '../../support/fleets.ts';
import { group, serveCli, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually, tempFolder } from '../../support/net.ts';

const configOf = (server, settings = {}) => ({ groups: [group('g', [server], settings)] });
const startBoth = (t) => Promise.all([startHolding(t, 'a'), startHolding(t, 'b')]);

test('a gateway follows its file', async (t) => {
  const [a, b] = await startBoth(t);
  const { url, file, child, metric, logs } = await serveFile(t, configOf(a));
  const isSound = () => metric('config_last_reload_successful');
  const failure = (text: string) =>
    eventually(text, () => logs().find(({ error }) => error?.includes(text)));

  await t.test('SIGHUP reloads', async () => {
    child.kill('SIGHUP');
    await eventually('a reload', () => metric('config_reloads_total', { outcome: 'success' }));
    assert.equal(await namesAt(url), 'a');
  });

  await t.test('a change reloads, and the metrics of a dropped backend go', async () => {
    writeFileSync(file, JSON.stringify(configOf(b)));
    await untilNames(url, 'b');
    assert.equal(await metric('backend_requests_total', { backend: `${a.url}` }), 0);
  });

  await t.test('a bad file leaves the old one in force, with a log line and a metric', async () => {
    put(file, 'grups: []');
    assert.equal((await failure('promweave.yml:1: grups')).level, 'error');
    assert.equal(await isSound(), 0);
    assert.equal(await namesAt(url), 'b');
  });

  await t.test('a secret that is mounted after the file is waited for', async () => {
    put(file, configOf(a, { bearer_token_file: 'token' }));
    await failure('cannot read');
    put(join(dirname(file), 'token'), 'late');
    await untilNames(url, 'a');
    assert.equal(await isSound(), 1);
  });
});

test("a ConfigMap's symlink swap reloads", async (t) => {
  const [a, b] = await startBoth(t);
  const folder = tempFolder(t);
  const publish = (version: string, server) => {
    mkdirSync(join(folder, version));
    put(join(folder, version, 'c.yml'), configOf(server));
    symlinkSync(version, join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  };
  publish('..1', a);
  symlinkSync('..data/c.yml', join(folder, 'c.yml'));
  const { url } = await serveCli(t, [`--config.file=${join(folder, 'c.yml')}`]);
  assert.equal(await namesAt(url), 'a');
  publish('..2', b);
  await untilNames(url, 'b');
});

test('the web config is watched too', async (t) => {
  const web = tempFile(t, '');
  const { url } = await serveCli(t, [
    `--backend=${(await startHolding(t, 'a')).url}`,
    `--web.config.file=${web}`,
  ]);
  assert.equal(await namesAt(url), 'a');
  put(web, { basic_auth_users: { u: `$2y$04$${'a'.repeat(53)}` } });
  await untilNames(url, /^401/);
});

test('a running read finishes on the old config', async (t) => {
  const [a, b] = await startBoth(t);
  const held = new Promise<() => void>((resolve) => {
    a.options.onRead = ({ sound }) => resolve(sound);
  });
  const { url, instance } = await startGateway(t, configOf(a));
  const running = namesAt(url);
  const release = await held;
  instance.reconfigure(settingsOf(configOf(b)));
  assert.equal(await namesAt(url), 'b');
  release();
  assert.equal(await running, 'a');
  await eventually('the old connections to close', () => a.sockets.size === 0);
});
