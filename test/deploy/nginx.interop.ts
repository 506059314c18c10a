import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { finishRead, openRead, read } from '../support/client.ts';
import { manySeries, startFake } from '../support/fake.ts';
import { group, serveCli, startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { oracleRead } from '../support/oracle.ts';
import { SERIES, startHeldBackend } from '../support/stacks/held.ts';
import { startNginx } from './nginx.ts';

const QUERY = { startMs: 0, endMs: 1e6, matchers: [{ name: '__name__', op: '=', value: 'm' }] };
const HTTP_1_0 = { proxy_http_version: '1.0' };
const BUFFERING = { proxy_buffering: 'on' };
const FORCED_BUFFERING = { ...BUFFERING, proxy_ignore_headers: 'X-Accel-Buffering' };
const GZIP = { gzip: 'on', gzip_types: '*', gzip_min_length: '0' };
const RETRIES = { proxy_next_upstream: 'error timeout invalid_header http_503 non_idempotent' };

const proxies = [
  // name, changes to deploy/nginx.conf, whether frames pass at once
  ['as shipped', {}, true],
  ['with buffering on', BUFFERING, true],
  ['with gzip', GZIP, true],
  ['retrying POSTs', RETRIES, true],
  ['on HTTP/1.0', HTTP_1_0, true],
  ['on HTTP/1.0 with buffering on', { ...HTTP_1_0, ...BUFFERING }, true],
  ['on HTTP/1.0 with gzip and retries', { ...HTTP_1_0, ...GZIP, ...RETRIES }, true],
  ['forced to buffer', FORCED_BUFFERING, false],
  [
    'on HTTP/1.0, forced to buffer, with gzip',
    { ...HTTP_1_0, ...FORCED_BUFFERING, ...GZIP },
    false,
  ],
] as const;

const prometheusReads = ({ url }, search = '', options = {}) =>
  oracleRead(`${url}/api/v1/read${search}`, [QUERY], options);

for (const [name, changes, isPrompt] of proxies) {
  test(`nginx ${name}`, async (t) => {
    const backend = await startHeldBackend(t);
    const gateway = await serveCli(t, [`--backend=${backend.url}`]);
    const nginx = await startNginx(t, [gateway], changes);
    /** What Prometheus 3 makes of a read, when `then` happens halfway through it. */
    const halfway = async (then: () => unknown) => {
      // The gateway also makes test reads of its own, of `up`.
      const count = () => backend.reads.filter(({ matchers }) => matchers[0].value === 'm').length;
      const before = count();
      const answer = prometheusReads(nginx);
      await eventually('the read to begin', () => count() > before);
      // Once a later read has frames, so has the first.
      await once(await openRead(isPrompt ? nginx.url : gateway.url), 'readable');
      await then();
      return answer;
    };
    const assertCut = ({ error, failed }) => {
      assert.ok(error, 'a partial answer passed for complete');
      if (isPrompt) assert.equal(failed, 'after-first-series');
    };

    await t.test(
      `a complete answer arrives${isPrompt ? ', its frames before its end' : ''}`,
      async () => {
        const { error, series } = await halfway(backend.finish);
        assert.deepEqual([error, series.length], [undefined, SERIES]);
      },
    );

    await t.test('a backend that fails in mid-stream fails the read', async () => {
      assertCut(await halfway(backend.reset));
    });

    await t.test('so does a gateway that is killed', async () => {
      assertCut(await halfway(() => gateway.child.kill('SIGKILL')));
    });

    await t.test('and a read that outlasts the shutdown', async (t) => {
      const { instance } = await startGateway(t, [backend], { port: +new URL(gateway.url).port });
      assertCut(await halfway(() => instance.close()));
    });

    await t.test('on_failure=error gives an error in place of a warning', async (t) => {
      await backend.stop();
      await startGateway(t, [backend], { port: +new URL(gateway.url).port });
      assert.match((await prometheusReads(nginx)).error, /503/);
      assertCut(await prometheusReads(nginx, '?on_failure=error'));
    });
  });
}

test('on HTTP/1.0 nginx ends an aborted answer cleanly, and only its last frame tells', async (t) => {
  const backend = await startHeldBackend(t);
  const gateway = await serveCli(t, [`--backend=${backend.url}`]);
  const response = await openRead((await startNginx(t, [gateway], HTTP_1_0)).url);
  gateway.child.kill('SIGKILL');
  const { reset, unfinished } = await finishRead(response);
  assert.deepEqual({ reset, unfinished }, { reset: false, unfinished: true });
});

test('behind nginx, under a prefix', async (t) => {
  const backend = await startFake(t, { series: manySeries(3) });
  const config = { groups: [group('all', [backend])], trusted_proxies: ['127.0.0.1'] };
  const gateway = await startGateway(t, config, { routePrefix: '/x' });
  const url = `${(await startNginx(t, [gateway])).url}/x`;

  await t.test('both response types pass', async () => {
    for (const responseType of ['streamed', 'samples'])
      assert.equal((await prometheusReads({ url }, '', { responseType })).series.length, 3);
  });

  await t.test('the caller is whom nginx saw, whatever it claims', async () => {
    const headers = { 'x-forwarded-for': '127.0.0.9', 'x-request-id': 'mine' };
    await read(url, { http: { headers, localAddress: '127.0.0.7' } });
    const line = await eventually('its log line', () =>
      gateway.logs.find(({ request_id }) => request_id === 'mine'),
    );
    assert.equal(line.caller, '127.0.0.7');
  });
});
