import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { manySeries } from '../support/fake.ts';
import { group, startGateway } from '../support/gateway.ts';
import { startPrometheus } from '../support/prometheus.ts';

test('series?limit gives that many of 20,000 series, within small limits', async (t) => {
  const prometheus = await startPrometheus(t, { external: { dc: 'eu', replica: 'a' } });
  await prometheus.write(manySeries(20_000, 1));
  const limits = { series: 1000, memory: '16MiB' };
  const { url } = await startGateway(t, { groups: [group('g', [prometheus])], limits });
  // A small limit is met from a stream, and a larger one from the series API.
  for (const limit of [10, 1000]) {
    const answer = await api(url, 'series', { 'match[]': 'm{dc="eu"}', limit: String(limit) });
    assert.deepEqual(answer.warnings, ['results truncated due to limit'], answer.error);
    assert.equal(new Set(answer.data.map(({ i }) => i)).size, limit);
    for (const labels of answer.data)
      assert.deepEqual(labels, { __name__: 'm', dc: 'eu', i: labels.i });
  }
  const few = await api(url, 'series', { 'match[]': 'm{i=~"0000[01]"}', limit: '500' });
  assert.deepEqual([few.data.length, few.warnings], [2, undefined]);
});
