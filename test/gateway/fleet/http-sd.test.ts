import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sourcesOf } from '../../../src/fleet/discovery/sources.ts';
import { startEndpoint } from '../../support/endpoints.ts';
import { basic, demanding, startHolding, untilNames } from '../../support/fleets.ts';
import { settingsOf, startGateway } from '../../support/gateway.ts';

function sourceOf(http_sd, earlier = []) {
  const { config } = settingsOf({ groups: [{ http_sd }] });
  return sourcesOf(config.groups[0], config, earlier)[0];
}

test('listed servers are read, and each side gets only its own credentials', async (t) => {
  const server = await startHolding(t, 'a', { intercept: demanding(() => 'Bearer ours') });
  const targets = [`127.0.0.1:${server.port}`];
  const sd = await startEndpoint(t, () => [200, [{ targets, labels: { dc: 'eu' } }]]);
  const { url } = await startGateway(t, {
    groups: [
      {
        http_sd: { url: `${sd.url}/sd/?role=a`, refresh_interval: '1m' },
        bearer_token: 'ours',
        headers: { 'x-key': 'ours' },
      },
    ],
  });
  await untilNames(url, 'a', { selector: '{dc="eu"}' });
  const [{ url: path, headers }] = sd.requests;
  assert.equal(path, '/sd/?role=a');
  assert.equal(headers['x-prometheus-refresh-interval-seconds'], '60');
  assert.doesNotMatch(JSON.stringify(headers), /ours/);
});

test('the last good list outlasts every failure and a reload, and [] ends it', async (t) => {
  const sd = await startEndpoint(t, () => [200, [{ targets: ['a:1'] }]]);
  const url = `${sd.url.replace('//', '//u:hunter2@')}/sd?key=hunter3`;
  let source = sourceOf(url);
  await source.update();
  assert.equal(source.name, `${sd.url}/sd`);
  assert.equal(sd.requests[0].headers.authorization, basic('u', 'hunter2'));
  for (const [answer, error] of [
    [[500, 'no hunter2 or hunter3'], /answered 500: no <secret> or <secret>/],
    [[200, '[]', 'text/html'], /unexpected content type/],
    [[200, ''], /broken JSON/],
    [[200, {}], /expected a list/],
    [[200, [1]], /expected a list/],
    [[200, [{ targets: ['a b'] }]], /not a host and port/],
    [[200, [{ targets: Array(10_001).fill('a') }]], /10001 targets/],
    [[200, ' '.repeat(5 << 20)], /over 4MiB/],
  ] as const) {
    sd.answer = () => answer;
    source = sourceOf([url], [source]);
    await source.update();
    assert.match(source.error, error);
    assert.deepEqual(
      source.targets.map(({ name }) => name),
      ['http://a:1'],
    );
  }
  sd.answer = () => [200, []];
  await source.update();
  assert.deepEqual([source.targets, source.error, source.isIncomplete], [[], undefined, false]);
});
