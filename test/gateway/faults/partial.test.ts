import assert from 'node:assert/strict';
import { test } from 'node:test';
import { finishRead, openRead, read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { manySeries, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import {
  holdAfter,
  logged,
  silent,
  startSettled,
  unavailable,
} from '../../support/stacks/faults.ts';

const PARTIAL = 'x-promweave-partial';
const LABEL_ROUTES = ['labels', 'label/i/values', 'series?match[]=m'];

/** A sound required group, and the optional group `far`, whose labels come only from reads. */
async function startLower(t, onRead, far = {}, config = {}) {
  const series = manySeries(20);
  const near = await startFake(t, { series, external: { site: 'near' } });
  const backend = await startFake(t, {
    series,
    external: { site: 'far' },
    noLabelApi: true,
    onRead,
  });
  const groups = [group('near', [near]), group('far', [backend], { optional: true, ...far })];
  return { backend, ...(await startSettled(t, { groups, ...config })) };
}

const over = (t, lower) => startSettled(t, { groups: [group('lower', [lower])] });

test('a gateway over a gateway passes on that the answer is partial', async (t) => {
  const upper = await over(t, await startLower(t, unavailable));
  for (const type of ['streamed', 'samples'] as const) {
    const { headers, series, complete } = await read(upper.url, { type });
    assert.deepEqual([headers[PARTIAL], series.length, complete], ['lower', 20, true]);
  }
  for (const route of LABEL_ROUTES) {
    const response = await fetch(`${upper.url}/api/v1/${route}`);
    assert.equal(response.headers.get(PARTIAL), 'lower', route);
    assert.match((await response.json()).warnings.join(), /group lower is incomplete: .*"far"/);
  }
  assert.equal(await upper.metric('partial_reads_total', { group: 'lower' }), 5);
  assert.equal(await upper.metric('reads_total', { outcome: 'partial' }), 5);
  assert.match(logged(upper, 'read')[0].error, /lacking "far"/);
});

test('a loss after the first byte reaches every gateway above, in a frame that only they get', async (t) => {
  const held = [];
  const lower = await startLower(t, undefined);
  const middle = await over(t, lower);
  const top = await over(t, middle);
  lower.backend.options.onRead = holdAfter(10, held);
  const response = await openRead(top.url);
  held[0].response.destroy();
  const { complete, series, body } = await finishRead(response);
  assert.deepEqual([complete, series.length], [true, 29]);
  assert.ok(!body.includes('lower'));
  for (const gateway of [middle, top])
    await eventually('the count', () =>
      gateway.metric('reads_total', { type: 'streamed', outcome: 'partial' }),
    );
});

test('a hung optional group is left out after its timeout, on every route', async (t) => {
  mockClock(t);
  const gateway = await startLower(t, silent, { timeout: '100ms' });
  const { headers, series, complete } = await read(gateway.url);
  assert.deepEqual([headers[PARTIAL], series.length, complete], ['far', 20, true]);
  for (const route of LABEL_ROUTES) {
    const { warnings } = await (await fetch(`${gateway.url}/api/v1/${route}`)).json();
    assert.match(warnings[0], /far is missing: .*within 100ms \(the group's timeout\)/, route);
  }
  assert.equal(await gateway.metric('backend_errors_total', { fault: 'timeout' }), 4);
});

test('the queries of one request share the timeout of a group', async (t) => {
  mockClock(t);
  const gateway = await startLower(t, silent, { timeout: '200ms' });
  const { series } = await read(gateway.url, { queries: [{}, {}, {}] });
  assert.equal(series.length, 60);
  await fetch(`${gateway.url}/api/v1/labels?match[]=m&match[]=n&match[]=o`);
  assert.equal(gateway.backend.reads.length, 2);
});

test('an optional group has 30 s unless its timeout is set', async (t) => {
  const clock = mockClock(t);
  const held = [];
  const gateway = await startLower(t, holdAfter(0, held));
  const answer = read(gateway.url);
  await eventually('the read', () => held.length);
  await clock.advance(30_000);
  assert.equal((await answer).headers[PARTIAL], 'far');
  assert.match(logged(gateway, 'read')[0].error, /within 30s/);
});

for (const [silentMs, outcome, blamed] of [
  [0, 'canceled', 0],
  [10_000, 'unavailable', 1],
] as const) {
  for (const route of ['read', 'labels']) {
    test(`a client leaves ${route} after ${silentMs} ms of silence: ${outcome}`, async (t) => {
      const clock = mockClock(t);
      const gateway = await startLower(t, silent);
      const leave = new AbortController();
      const { signal } = leave;
      const answer =
        route === 'read'
          ? read(gateway.url, { selector: 'm{site="far"}', http: { signal } })
          : fetch(`${gateway.url}/api/v1/labels?match[]=m{site="far"}`, { signal });
      await eventually('the read', () => gateway.backend.openReads());
      await clock.advance(silentMs);
      leave.abort();
      await assert.rejects(answer);
      await eventually('the outcome', () => gateway.metric('reads_total', { outcome }));
      assert.equal(await gateway.metric('backend_errors_total', { fault: 'timeout' }), blamed);
      assert.equal(await gateway.metric('backend_up', { group: 'far' }), 1 - blamed);
    });
  }
}

for (const optional of [true, false]) {
  test(`a bound client learns nothing of a failed ${optional ? 'optional' : 'required'} group`, async (t) => {
    const clients = [{ name: 'tenant', bearer_token: 'token', matchers: ['i="001"'] }];
    const gateway = await startLower(t, unavailable, { optional }, { clients });
    const headers = { authorization: 'Bearer token', 'x-request-id': 'id-7' };
    const secrets = /far|127\.0\.0\.1|starting up/;
    const answer = await read(gateway.url, { http: { headers } });
    assert.equal(answer.headers[PARTIAL], optional ? 'true' : undefined);
    assert.match(answer.text, optional ? /^$/ : /request id id-7/);
    assert.doesNotMatch(answer.text + JSON.stringify(answer.headers), secrets);
    for (const route of LABEL_ROUTES) {
      const response = await fetch(`${gateway.url}/api/v1/${route}`, { headers });
      const text = await response.text();
      assert.equal(response.status, optional ? 200 : 503);
      assert.match(text, /request id id-7/);
      assert.doesNotMatch(text + [...response.headers], secrets);
    }
    assert.match(logged(gateway, 'read')[0].error, /starting up/);
  });
}
