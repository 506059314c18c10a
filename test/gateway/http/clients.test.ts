// Requests of other programs, which Prometheus answers.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { floats } from '../../support/fake.ts';
import { startStack } from '../../support/stacks/faults.ts';

test('HTTP/1.0 needs no Host header', async (t) => {
  const { gateway } = await startStack(t, {});
  for (const path of ['/-/ready', '/-/healthy', '/metrics', '/api/v1/labels', '/']) {
    const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1');
    socket.write(`GET ${path} HTTP/1.0\r\n\r\n`);
    assert.match(await text(socket), /^HTTP\/1\.1 200 /, path);
  }
});

test('limits.range counts only the part of a range up to now', async (t) => {
  const nowMs = Date.now();
  const series = [floats({ __name__: 'm' }, 1, { startMs: nowMs - 1000 })];
  const { gateway } = await startStack(t, { series }, { limits: { range: '1h' } });
  const since = (seconds: number) =>
    api(gateway.url, 'series', { 'match[]': 'm', start: String(nowMs / 1000 - seconds) });
  assert.deepEqual((await since(600)).data, [{ __name__: 'm' }]);
  assert.match((await since(7200)).error, /limits\.range/);
  assert.match((await api(gateway.url, 'labels')).error, /without a start/);
  // Grafana probes for exemplars so, with milliseconds where seconds belong.
  const probe = { query: 'test', start: String(nowMs - 1_800_000), end: String(nowMs) };
  assert.equal((await api(gateway.url, 'query_exemplars', probe)).code, 200);
});
