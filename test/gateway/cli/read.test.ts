import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../../src/cli/read/read.ts';
import { UsageError } from '../../../src/model/errors.ts';
import { floats, manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, runCli, startGateway } from '../../support/gateway.ts';
import { floatHex, floatSample, staleHistogram, wordHex } from '../../support/samples.ts';

const MINUTE = ['--start=1970-01-01T00:00:00Z', '--end', '60'];
const histogram = {
  ...staleHistogram(false),
  count: '6',
  zeroCount: '1',
  sum: floatHex(4.5),
  zeroThreshold: floatHex(0.25),
  positiveSpans: [{ offset: 0, length: 2 }],
  positive: ['3', wordHex(-2n)],
  negativeSpans: [{ offset: 1, length: 1 }],
  negative: ['1'],
};
const series = [
  { labels: { __name__: 'h' }, samples: [{ t: '0', h: histogram }] },
  {
    labels: { __name__: 'm', a: '=1,"x"\n\x1b' },
    samples: [
      floatSample(0, 1.5),
      floatSample(15_500, -Infinity),
      floatSample(30_000, 'stale'),
      floatSample(90_000, 7),
    ],
  },
];
const buckets = '{count:6, sum:4.5, [-2,-1):1, [-0.25,0.25]:1, (0.5,1]:3, (1,2]:1}';

for (const samplesOnly of [false, true]) {
  test(`text, CSV and JSON from a backend that ${samplesOnly ? 'sends samples' : 'streams'}`, async (t) => {
    const { url } = await startFake(t, {
      series,
      samplesOnly,
      untrimmed: true,
      samplesPerChunk: 1,
      chunksPerFrame: 1,
    });
    const output = async (format: string, selector: string) => {
      const { code, stdout, stderr } = await runCli(t, [
        'read',
        url,
        selector,
        ...MINUTE,
        `--output=${format}`,
      ]).exit;
      assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
      return stdout;
    };
    assert.equal(
      await output('text', 'm'),
      String.raw`m{a="=1,\"x\"\n\u001b"}
  1970-01-01T00:00:00.000Z  1.5
  1970-01-01T00:00:15.500Z  -Inf
  1970-01-01T00:00:30.000Z  stale
`,
    );
    assert.equal(
      await output('csv', 'h'),
      `series,time,value\nh,1970-01-01T00:00:00.000Z,"${buckets}"\n`,
    );
    const [h, m] = JSON.parse(await output('json', '{__name__=~"h|m"}')).sort((a, b) =>
      a.metric.__name__.localeCompare(b.metric.__name__),
    );
    assert.deepEqual(m, {
      metric: series[1].labels,
      values: [
        [0, '1.5'],
        [15.5, '-Inf'],
        [30, 'stale'],
      ],
    });
    assert.deepEqual(h.histograms[0][1].buckets, [
      [1, '-2', '-1', '1'],
      [3, '-0.25', '0.25', '1'],
      [0, '0.5', '1', '3'],
      [0, '1', '2', '1'],
    ]);
  });
}

test('times are relative to now by default, and a path or a header is sent as given', async (t) => {
  const fake = await startFake(t, { series: [floats({ __name__: 'm' }, 1)] });
  const empty = await runCli(t, ['read', `127.0.0.1:${fake.port}`, 'm', '--output=json']).exit;
  assert.deepEqual([empty.code, JSON.parse(empty.stdout)], [0, []]);
  await runCli(t, [
    'read',
    `${fake.url}/influx/read?db=x`,
    'm',
    '--start',
    '-2h',
    '--end=now-30m',
    '--header=X-Scope-OrgID: a',
  ]).exit;
  assert.deepEqual(
    fake.reads.map(({ url, startMs, endMs, headers }) => [
      url,
      (endMs - startMs) / 60_000,
      headers['x-scope-orgid'],
    ]),
    [
      ['/api/v1/read', 60, undefined],
      ['/influx/read?db=x', 90, 'a'],
    ],
  );
});

test('advice goes to standard error, and stays within what the client may read', async (t) => {
  const series = ['node', 'secret'].map((job) => floats({ __name__: 'up', job }, 1));
  const pair = await startPair(t, { external: { dc: 'eu' }, series });
  const bare = await startFake(t, { series, noLabelApi: true });
  const { url } = await startGateway(t, {
    groups: [group('eu', pair)],
    clients: [{ name: 'node', bearer_token: 'hunter2', matchers: 'job="node"' }],
  });
  const cases = [
    [[url, 'up{job="secre"}'], /^$/, /Values of job: "node"\.\n$/],
    [[url, 'up{replica="b"}'], /^up\{dc="eu", job="node"\}/, /replica label.*--dedup=false/],
    [[url, 'up{replica="b"}', '--dedup=false'], /^up\{.*replica="b"\}/, /^$/],
    [[pair[0].url, 'up{dc="nope"}'], /^$/, /Values of dc: "eu"\.\n$/],
    [[pair[0].url, 'up{dc="eu", job="nod"}'], /^$/, /Values of job: "node", "secret"\.\n$/],
    [[bare.url, 'up{job="nod"}'], /^$/, /^promweave: no series matches in that range\n$/],
  ] as const;
  for (const [args, output, advice] of cases) {
    const flags = [...MINUTE, '--header=Authorization: Bearer hunter2'];
    const { code, stdout, stderr } = await runCli(t, ['read', ...args, ...flags]).exit;
    assert.equal(code, 0);
    assert.match(stdout, output);
    assert.match(stderr, advice);
  }
});

test('an aborted stream exits with 1, and leaves JSON that does not parse', async (t) => {
  const onRead = ({ response, pieces }) =>
    response.write(Buffer.concat(pieces.slice(0, 5)), () => response.destroy());
  const { url } = await startFake(t, { series: manySeries(10), onRead });
  const { code, stdout, stderr } = await runCli(t, ['read', url, 'm', ...MINUTE, '--output=json'])
    .exit;
  assert.equal(code, 1);
  assert.match(stderr, /aborted after 4 series.*incomplete/);
  assert.throws(() => JSON.parse(stdout));
});

test('bad input and refusals get one line and no stack trace', async (t) => {
  const { url, options } = await startFake(t);
  options.onRead = ({ request, response }) =>
    request.url.includes('hang') || response.writeHead(503).end('set eu is down');
  const cases = [
    [[url, 'm'], /answered 503: set eu is down/],
    [[`${url}/hang`, 'm', '--timeout=100ms'], /silent for 100ms; see --timeout/],
    [[url, 'm{'], /selector/],
  ] as const;
  for (const [args, message] of cases) {
    const { code, stdout, stderr } = await runCli(t, ['read', ...args]).exit;
    assert.deepEqual([code, stdout, stderr.split('\n').length], [1, '', 2], stderr);
    assert.match(stderr, message);
  }
});

test('a wrong argument is named in one line', async (t) => {
  const { url } = await startFake(t);
  const defaults = { start: '-1h', end: 'now', output: 'text', timeout: 60_000 } as const;
  for (const [address, selector, flags, message] of [
    [url, 'm', { start: 'noon' }, /--start=noon: expected a time/],
    [url, 'm', { end: '-2h' }, /--end is before --start/],
    [url, 'm', { start: '1767225600000' }, /milliseconds.*use 1767225600 /],
    [url, 'm{a=b}', {}, /values need quotes.*single quotes/],
    ['ftp://x', 'm', {}, /expected a URL/],
  ] as const) {
    await assert.rejects(read(address, selector, { ...defaults, ...flags }), (error) => {
      assert.ok(error instanceof UsageError);
      assert.match(error.message, message);
      return !error.message.includes('\n');
    });
  }
});
