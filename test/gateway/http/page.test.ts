import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { floats, manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { parse } from '../../support/notation.ts';

/** The page as a person reads it. */
async function textOf(url: string, parameters = {}, page = '') {
  const html = await (await fetch(`${url}/${page}?${new URLSearchParams(parameters)}`)).text();
  return html
    .replace(/<[^>]*>/g, ' ')
    .replaceAll('&quot;', '"')
    .replaceAll('&#39;', "'")
    .replace(/\s+/g, ' ');
}

const HOUR = { start: '0', end: '3600' };

test('Explain says which sets were asked or pruned, and what was filled', async (t) => {
  const gapless = floats({ __name__: 'up' }, 40);
  const holed = { ...gapless, samples: gapless.samples.toSpliced(10, 5) };
  const eu = await startPair(
    t,
    { external: { dc: 'eu' } },
    { series: [holed] },
    { series: [gapless] },
  );
  const us = await startFake(t, { external: { dc: 'us' } });
  const { url } = await startGateway(t, {
    groups: [group('live', [...eu, us]), group('new', [us], { min_time: '-1d' })],
  });
  const text = await textOf(url, { selector: 'up{dc="eu"}', ...HOUR });
  for (const part of [
    'live{dc="eu"} asked',
    'live{dc="us"} pruned its label dc cannot match',
    'new pruned the range is outside its min_time and max_time',
    'up{dc="eu"} 5 samples filled',
    `${eu[0].url} 35 samples, 1 hole`,
    'merged 40 samples, 0 holes',
  ]) {
    assert.ok(text.includes(part), `${part} in ${text}`);
  }
});

// The gap that was clicked is that of the scrapes in columns 7 to 10.
const WHOLE = '1 1 1 1';
for (const [behaviour, name, a, b, parts, range = [0, 239]] of [
  ['a hole', 'm', '_ _ _ _', WHOLE, ['4 samples filled', 'replica=b covered the gap.']],
  [
    'failed scrapes',
    'up',
    '0 0 0 0',
    WHOLE,
    ['4 samples filled', '16 samples, 1 hole 4 failed scrapes', 'replica=b covered the gap.'],
  ],
  ['a stale marker', 'm', 'stale _ _ _', WHOLE, ['4 samples filled', '12 samples, 1 hole']],
  [
    'a range inside a hole',
    'm',
    '_ _ _ _',
    WHOLE,
    ['3 samples filled', '0 samples, 1 hole', 'replica=a leads, but has no value'],
    [100, 145],
  ],
  ['a hole of the peer', 'm', WHOLE, '_ _ _ _', ['nothing filled', 'replica=a covered the gap.']],
  [
    'a hole of both',
    'm',
    '_ _ _ _',
    '_ _ _ _',
    ['nothing filled', 'No replica covered the gap.', 'merged 12 samples, 1 hole'],
  ],
  [
    'a target that is down',
    'up',
    '0 0 0 0',
    '0 0 0 0',
    ['nothing filled', 'No replica covered the gap.', 'merged 16 samples, 0 holes 4 failed'],
  ],
  [
    'a hole that the peer has in part',
    'm',
    '_ _ _ _',
    '1 1 _ _',
    ['2 samples filled', 'replica=b covered part of the gap. No replica covered 23s of it.'],
  ],
] as const) {
  test(`Explain says who covered ${behaviour}`, async (t) => {
    const stored = (text: string, startS: number) => ({
      series: [
        { labels: { __name__: name }, samples: parse(`1 1 1 1 1 1 ${text} 1 1 1 1 1 1`, startS) },
      ],
    });
    const groups = [group('g', await startPair(t, {}, stored(a, 0), stored(b, 7)))];
    const [start, end] = range;
    for (const presence of ['leader', 'union']) {
      const { url } = await startGateway(t, { groups, dedup: { presence } });
      const text = await textOf(url, { selector: name, start, end, gap_start: 90, gap_end: 150 });
      for (const part of parts) assert.ok(text.includes(part), `${part} in ${text}`);
      assert.equal(text.includes('Shaded'), parts[0] !== 'nothing filled');
    }
  });
}

test('a replica that is down does not lead, and a set that failed is not green', async (t) => {
  const [a, b] = await startPair(t, { series: manySeries(1) });
  const { url } = await startGateway(t, [a, b]);
  const explained = () => textOf(url, { selector: 'm', ...HOUR });
  assert.match(await explained(), /default asked .* replica=a leads\./);
  await a.stop();
  assert.match(
    await explained(),
    /1 of 2 answered .*replica=a could not be read\. replica=b leads/,
  );
  assert.deepEqual((await textOf(url)).match(/\S+ leads/g), [`${b.url} leads`]);
  await b.stop();
  const html = await (await fetch(`${url}/coverage?selector=m`)).text();
  assert.match(html, /pill bad">failed/);
  assert.doesNotMatch(html, /pill good/);
  assert.doesNotMatch(await textOf(url), /leads/);
});

test('Explain is bounded, and says so', async (t) => {
  const { url } = await startGateway(t, await startPair(t, { series: manySeries(50) }));
  const text = await textOf(url, { selector: 'm', ...HOUR });
  assert.match(text, /Only the first 10 series are shown/);
  assert.equal(text.match(/nothing filled/g)?.length, 10);
});

test('the page names the cause of bad input, of failed reads and of empty ones', async (t) => {
  const backend = await startFake(t, { series: manySeries(3) });
  const { url } = await startGateway(t, [`${backend.url.replace('//', '//user:hunter2@')}`]);
  assert.match(await textOf(url, { selector: 'rate(m[5m])' }), /is not a plain series selector/);
  assert.match(await textOf(url, { selector: 'm', start: 'noon' }), /expected a time/);
  await read(url, { selector: 'm{monitor="global"}' });
  assert.match(
    await textOf(url, {}, 'activity'),
    /Recent empty reads.*monitor="global".*client's own external labels/,
  );
  await backend.stop();
  await read(url, { selector: 'm{i="000"}' });
  const text = (await textOf(url)) + (await textOf(url, {}, 'activity'));
  assert.match(
    text,
    /0 of 1 set up.*down.*slow and failed reads.*\{__name__="m", i="000"\}.*unavailable.*ECONNREFUSED/,
  );
  assert.doesNotMatch(text, /hunter2/);
});

test('Explain lists what exists, and names replica labels and times in the wrong unit', async (t) => {
  const series = [floats({ __name__: 'up', job: 'node' }, 3), ...manySeries(30)];
  const { url } = await startGateway(t, await startPair(t, { external: { dc: 'eu' }, series }));
  const cases = [
    [{ selector: 'up{dc="nope"}' }, /No series of up has dc="nope". Values of dc: "eu"\./],
    [
      { selector: 'up{dc="eu", job="nod"}' },
      /of up\{dc="eu"\} has job="nod". Values of job: "node"\./,
    ],
    [{ selector: 'up{job!="node"}' }, /Values of job: "node"\./],
    [{ selector: 'up{jbo="node"}' }, /has the label jbo. Labels: "job", "dc"\./],
    [{ selector: 'upp' }, /Metric names: "up", "m"\./],
    [{ selector: 'm{i="29"}' }, /Values of i: "029"(, "\d+"){9} and 20 more\./],
    [{ selector: 'up{replica="a"}' }, /replica is a replica label.*"a", "b".*\?dedup=false/],
    [{ selector: 'up{replica=~"b"}' }, /replica is a replica label/],
    [{ selector: 'up{replica="b"}', dedup: 'false' }, /up\{dc="eu", job="node", replica="b"\}/],
    [{ selector: 'up', start: '1767225600000' }, /milliseconds.*use 1767225600 for 2026-01-01/],
    [{ selector: 'up', end: '1767225600500000000' }, /nanoseconds.*use 1767225600.5 /],
  ] as const;
  for (const [parameters, advice] of cases) {
    const text = await textOf(url, { ...HOUR, ...parameters });
    assert.match(text, advice);
    assert.doesNotMatch(text, /ignore_matchers/);
  }
});

test('Explain names a stored replica label that a flag gives', async (t) => {
  const series = ['x', 'y'].map((ha) => floats({ __name__: 'up', ha }, 3));
  const { url, instance } = await startGateway(t, [await startFake(t, { series })]);
  const { gateway } = instance;
  gateway.reconfigure({ ...gateway.config, flags: { hasFile: true, replicaLabels: ['ha'] } });
  const text = await textOf(url, { ...HOUR, selector: 'up{ha="x"}' });
  assert.match(text, /ha is a replica label, with the values "x", "y"/);
});

test('under a route prefix the page, its assets and the block to paste all have it', async (t) => {
  const { url } = await startGateway(t, [await startFake(t)], { routePrefix: '/a/b' });
  for (const typed of [url, new URL(url).origin]) assert.equal((await fetch(typed)).url, `${url}/`);
  const html = await (await fetch(`${url}/`)).text();
  assert.ok(html.includes(`url: ${url}/api/v1/read`));
  for (const page of ['coverage', 'activity'])
    assert.equal((await fetch(`${url}/${page}/?a=b`)).url, `${url}/${page}?a=b`);
  const coverage = await (await fetch(`${url}/coverage`)).text();
  const assets = [...coverage.matchAll(/(?:src|href)="([^"]+\.(?:js|css))"/g)].map(
    ([, link]) => new URL(link, `${url}/`).href,
  );
  assert.equal(assets.length, 6);
  for (const asset of assets)
    assert.deepEqual([asset.startsWith(url), (await fetch(asset)).status], [true, 200]);
});

test('Explain names a Grafana variable, and the selector to try', async (t) => {
  const { url } = await startGateway(t, [await startFake(t)]);
  assert.match(
    await textOf(url, { selector: 'rate(x{a="b"}[$__rate_interval])' }),
    /\$__rate_interval is a variable that Grafana fills in; try its selector alone, x\{a="b"\}/,
  );
});

test('the query page names the flag to add, unless something evaluates PromQL', async (t) => {
  const backend = await startFake(t);
  const without = await startGateway(t, [backend]);
  const { url } = await startGateway(t, {
    groups: [group('a', [backend])],
    query_url: backend.url,
  });
  for (const page of ['query', 'graph']) {
    assert.match(await textOf(without.url, {}, page), /PromQL is off.*--query.prometheus=/);
    assert.doesNotMatch(await textOf(url, {}, page), /PromQL is off/);
  }
});
