import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { finishRead, openRead } from '../support/client.ts';
import { manySeries, startFake } from '../support/fake.ts';
import { group, serveCli, startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startHeldBackend } from '../support/stacks/held.ts';
import { startNginx } from './nginx.ts';

const HTTP_1_0 = { proxy_http_version: '1.0' };

test('a killed gateway is a failure, though an outer proxy speaks HTTP/1.0', async (t) => {
  const gateway = await serveCli(t, [`--backend=${(await startHeldBackend(t)).url}`]);
  const outer = await startNginx(t, [await startNginx(t, [gateway])], HTTP_1_0);
  const response = await openRead(outer.url);
  await once(response, 'readable');
  gateway.child.kill('SIGKILL');
  assert.equal((await finishRead(response)).complete, false);
});

test('a stalled client behind HTTP/1.0 gets a reset, as the abort may fall on any byte', async (t) => {
  const pad = 'x'.repeat(200_000);
  const backend = await startFake(t, { series: manySeries(150, 1, { pad }) });
  const config = { groups: [group('all', [backend])], timeouts: { client_stall: '500ms' } };
  const gateway = await startGateway(t, config);
  const response = await openRead((await startNginx(t, [gateway], HTTP_1_0)).url);
  await eventually('the abort', () => gateway.metric('reads_total', { outcome: 'canceled' }));
  assert.equal((await finishRead(response)).reset, true);
});
