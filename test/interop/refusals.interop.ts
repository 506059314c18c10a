import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../support/client.ts';
import { manySeries } from '../support/fake.ts';
import { startGateway } from '../support/gateway.ts';
import { startPrometheus } from '../support/prometheus.ts';

test('what a real Prometheus refuses does not count against it', async (t) => {
  const prometheus = await startPrometheus(t);
  await prometheus.write(manySeries(3));
  const gateway = await startGateway(t, [prometheus]);
  const statusOf = async (selector: string) => (await read(gateway.url, { selector })).status;

  // Go has taken this form of a named group only since 1.22.
  const selector = '{job=~"(?<n>x)"}';
  const want = (await read(prometheus.url, { selector })).status === 200 ? 200 : 400;
  for (let i = 0; i < 3; i++) {
    assert.equal(await statusOf(selector), want);
    for (const route of ['series', 'labels']) {
      const search = new URLSearchParams({ 'match[]': selector });
      assert.equal((await fetch(`${gateway.url}/api/v1/${route}?${search}`)).status, want);
    }
  }
  assert.equal(await gateway.metric('backend_up'), 1);
  assert.equal(await gateway.metric('backend_skipped'), 0);
  assert.equal(await statusOf('m'), 200);
});
