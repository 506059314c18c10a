import assert from 'node:assert/strict';
import { test } from 'node:test';
import { floats } from '../support/fake.ts';
import { namesAt } from '../support/fleets.ts';
import { group, startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';

test('Prometheus is asked for its config only around a reload', async (t) => {
  const prometheus = await startPrometheus(t, { external: { dc: 'eu' } });
  const calls = async (route: string) => {
    const text = await (await fetch(`${prometheus.url}/metrics`)).text();
    return Number(new RegExp(`code="200",handler="/api/v1/${route}"} (\\d+)`).exec(text)?.[1]);
  };
  const { url, instance } = await startGateway(t, {
    groups: [group('g', [prometheus])],
    discovery: { refresh_interval: '100ms' },
  });
  const [backend] = instance.gateway.fleet.backends;
  // For two seconds after Prometheus loads its config, a second load could not be told from it.
  await eventually('a refresh without the config', async () => {
    const count = await calls('status/config');
    await backend.refresh();
    await backend.refresh();
    return count === (await calls('status/config'));
  });
  const before = await calls('status/config');

  await prometheus.write([floats({ __name__: 'm', dc: 'own' }, 1, { startMs: Date.now() })]);
  await eventually('the stored value', () => backend.storedValues('dc')?.includes('own'));
  for (let i = 0; i < 5; i++) await backend.refresh();
  assert.equal(await calls('status/config'), before);
  assert.equal(await namesAt(url), 'm');

  await prometheus.reload({ global: { external_labels: { dc: 'us' } } });
  await eventually('the new labels', () => backend.labelsKey === '{dc="us"}');
});
