import assert from 'node:assert/strict';
import { test } from 'node:test';
import { manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { parse } from '../../support/notation.ts';

async function federate(url: string, selectors: string[], { search = '', headers = {} } = {}) {
  const matches = new URLSearchParams(selectors.map((each) => ['match[]', each]));
  const response = await fetch(`${url}/federate?${matches}&${search}`, { headers });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

const agoS = (seconds: number) => Math.floor(Date.now() / 1000) - seconds;
const named = (name: string, text: string, startS: number, labels = {}) => ({
  labels: { __name__: name, ...labels },
  samples: parse(text, startS),
});

test('/federate has the last sample of each series, once', async (t) => {
  const startS = agoS(50);
  const both = [
    named('ended', '1 2 3 stale', startS),
    named('future', '1 2 3 4 5@4000000000', startS),
    named('native', 'h1 h2 h3 h4', startS),
    named('old', '7', startS - 300),
  ];
  const pair = await startPair(
    t,
    { external: { dc: 'eu' } },
    { series: [...both, named('holed', '1 _ _ _', startS)] },
    { series: [...both, named('holed', '1 2 3 4', startS)] },
  );
  const { url, metric } = await startGateway(t, pair, { routePrefix: '/weave' });
  const lastMs = 1000 * (startS + 45);
  assert.equal(
    (await federate(url, ['holed', '{dc="eu"}', 'holed'])).text,
    `# TYPE future untyped
future{dc="eu",instance=""} 4 ${lastMs}
# TYPE holed untyped
holed{dc="eu",instance=""} 4 ${lastMs}
# Warning: left out 1 native histogram with exponential buckets, which this format cannot carry
`,
  );
  assert.equal(await metric('reads_total', { type: 'federate' }), 1);
  const apart = await federate(url, ['holed'], { search: 'dedup=false' });
  assert.deepEqual(apart.text.match(/replica=\S+ \d/g), [
    'replica="a",instance=""} 1',
    'replica="b",instance=""} 4',
  ]);

  const patient = { groups: [group('eu', pair)], query: { lookback_delta: '10m' } };
  assert.match((await federate((await startGateway(t, patient)).url, ['old'])).text, /^old.* 7 /m);
});

test('/federate keeps to the scope and the limits of a client', async (t) => {
  const series = ['a', 'b'].map((team) => named('m', '1', agoS(5), { team }));
  const { url } = await startGateway(t, {
    groups: [group('eu', [await startFake(t, { series })])],
    clients: [
      { name: 'a', bearer_token: 'a', matchers: 'team="a"' },
      { name: 'small', bearer_token: 'small', limits: { series: 1 } },
    ],
  });
  const as = (token: string, selectors: string[]) =>
    federate(url, selectors, { headers: { authorization: `Bearer ${token}` } });
  assert.deepEqual((await as('a', ['m', '{team="b"}'])).text.match(/team="."/g), ['team="a"']);
  for (const [token, selectors, status, text] of [
    ['small', ['{team="a"}', '{team="b"}'], 422, /more than 1 series/],
    ['wrong', ['m'], 401, /credentials/],
    ['a', [], 400, /no match\[\]/],
    ['a', ['rate(m[5m])'], 400, /selector/],
  ] as const) {
    const answer = await as(token, [...selectors]);
    assert.equal(answer.status, status, answer.text);
    assert.match(answer.text, text);
  }
});

test('a set that fails midway is an error, or a partial answer that says so', async (t) => {
  const series = manySeries(3000).map(({ labels }) => ({ labels, samples: parse('1', agoS(5)) }));
  const sound = await startFake(t, { series, external: { dc: 'eu' } });
  const cut = await startFake(t, {
    series,
    external: { dc: 'us' },
    onRead: ({ response, pieces }) =>
      response.write(Buffer.concat(pieces.slice(0, -1)), () => response.destroy()),
  });
  const { url } = await startGateway(t, { groups: [group('eu', [sound]), group('us', [cut])] });
  const failed = await federate(url, ['m']);
  assert.equal(failed.status, 503);
  assert.doesNotMatch(failed.text, /^m\{/m);

  for (const encoding of ['gzip', 'identity']) {
    const { headers, text } = await federate(url, ['m'], {
      search: 'partial_response=true',
      headers: { 'accept-encoding': encoding },
    });
    assert.equal(headers.get('x-promweave-partial'), 'us');
    assert.equal(headers.get('content-encoding') ?? 'identity', encoding);
    assert.ok(headers.has('content-length'));
    assert.match(text, /^# Warning: .*\bus\b/);
    assert.equal(text.match(/^m\{dc="eu"/gm)?.length, 3000);
  }
});
