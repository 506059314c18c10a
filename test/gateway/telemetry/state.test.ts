import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startPair } from '../../support/fake.ts';
import { group, settingsOf, startGateway } from '../../support/gateway.ts';
import { eventually, tempFolder } from '../../support/net.ts';

test('a replica that leaves discovery counts as gone until it is back', async (t) => {
  const pair = await startPair(t, {});
  const file = join(tempFolder(t), 'targets.json');
  const list = (servers) =>
    writeFileSync(file, JSON.stringify([{ targets: servers.map(({ url }) => new URL(url).host) }]));
  list(pair);
  const { metric } = await startGateway(t, { groups: [{ files: [file] }] });
  for (const [listed, gone] of [
    [2, 0],
    [1, 1],
    [2, 0],
  ]) {
    list(pair.slice(0, listed));
    await eventually(`${listed} up`, async () => (await metric('set_replicas_up')) === listed);
    assert.equal(await metric('set_replicas_gone'), gone);
  }
});

test('a group that a reload removes leaves no series, even after a late read', async (t) => {
  const pair = await startPair(t, {});
  const { instance } = await startGateway(t, { groups: [group('old', pair)] });
  instance.reconfigure(settingsOf({ groups: [group('new', pair)] }));
  instance.metrics.groupMissed('old');
  const text = await instance.registry.metrics();
  assert.doesNotMatch(text, /group="old"/);
  assert.match(text, /partial_reads_total\{group="new"\} 0/);
});
