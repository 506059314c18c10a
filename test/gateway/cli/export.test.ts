import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { floats, manySeries, startFake } from '../../support/fake.ts';
import { group, runCli, startGateway } from '../../support/gateway.ts';
import { freePort } from '../../support/net.ts';
import { floatHex, floatSample, staleHistogram } from '../../support/samples.ts';

const ALL = '{__name__=~".+"}';
const start = (t, url: string, selector: string, ...flags: string[]) =>
  runCli(t, ['read', url, selector, '--start=0', '--end=9000', '--output=openmetrics', ...flags]);

function assertRefused({ code, stdout, stderr }, message: RegExp) {
  assert.match(stderr, message);
  assert.notEqual(code, 0);
  assert.doesNotMatch(stdout, /# EOF/);
}

test('what OpenMetrics cannot carry is counted', async (t) => {
  const histogram = { ...staleHistogram(false), sum: floatHex(0) };
  const { url } = await startFake(t, {
    series: [
      { labels: { __name__: 'h', i: '1' }, samples: [{ t: '0', h: histogram }] },
      {
        labels: { __name__: 'm', i: '1' },
        samples: [{ t: '1', v: '7ff8000000000005' }, floatSample(2, 'stale')],
      },
      floats({ __name__: 'm.x', i: '1' }, 1),
      floats({ i: '1' }, 2),
    ],
  });
  const { code, stdout, stderr } = await start(t, url, '{i="1"}').exit;
  assert.equal(stdout, 'm{i="1"} NaN 0.001\n{"m.x",i="1"} 0 0.000\n# EOF\n');
  assert.equal(code, 0);
  for (const loss of [
    '1 native histogram',
    '1 NaN',
    '1 stale marker',
    '2 samples of series with no metric name',
    '1 series with a quoted',
  ])
    assert.ok(stderr.includes(loss), stderr);
});

test('external labels', { concurrency: true }, async (t) => {
  const one = [floats({ __name__: 'm' }, 1)];
  const [eu, us] = await Promise.all([
    startFake(t, {
      external: { cluster: 'eu', env: 'prod', replica: 'a' },
      series: [...one, floats({ __name__: 'own', env: 'test' }, 1)],
    }),
    startFake(t, { external: { cluster: 'us', env: 'prod', replica: 'a' }, series: one }),
  ]);
  const { url } = await startGateway(t, [eu, us]);
  const stored = 'm 0 0.000\nown{env="test"} 0 0.000\n# EOF\n';
  const without = (from: string, selector: string, ...flags: string[]) =>
    start(t, from, selector, '--no-external-labels', ...flags).exit;
  await Promise.all([
    t.test("are learned from a Prometheus, and a series' own value stays", async () => {
      const { stdout, stderr } = await without(eu.url, ALL);
      assert.equal(stdout, stored);
      assert.match(stderr, /kept env on 1 series/);
    }),
    t.test('are left off the one set that is selected', async () => {
      for (const flags of [[], ['--drop-label=cluster']])
        assert.equal((await without(url, '{cluster="eu"}', ...flags)).stdout, stored);
    }),
    t.test('of a set are not left on in silence', async () => {
      assertRefused(await without(url, ALL), /reaches 2 replica sets.*select one/);
    }),
    t.test('are not left off two sets', async () => {
      assertRefused(await without(url, ALL, '--drop-label=cluster'), /select one replica set/);
    }),
    t.test('must be on every series', async () => {
      assertRefused(await without(eu.url, ALL, '--drop-label=clutser'), /lacks clutser/);
    }),
  ]);
});

test('an export that is not whole fails, and has no # EOF', { concurrency: true }, async (t) => {
  const series = manySeries(300, 200);
  const sound = await startFake(t, { series });
  const sending = (end) =>
    startFake(t, {
      series,
      onRead: ({ response, pieces }) =>
        response.write(Buffer.concat(pieces.slice(0, 5)), () => end(response)),
    });
  await Promise.all([
    t.test('a cut read', async () => {
      const { url } = await sending((response) => response.destroy());
      assertRefused(await start(t, url, ALL).exit, /incomplete/);
    }),
    t.test('a lost optional group', async () => {
      const lost = group('lost', [`http://127.0.0.1:${await freePort()}`], { optional: true });
      const { url } = await startGateway(t, { groups: [group('main', [sound]), lost] });
      assertRefused(await start(t, url, ALL).exit, /lacks the optional groups.*lost/);
    }),
    t.test('Ctrl-C', async () => {
      const { child, exit } = start(t, (await sending(() => {})).url, ALL);
      await once(child.stdout, 'data');
      child.kill('SIGINT');
      assertRefused(await exit, /^$/);
    }),
    t.test('a reader that leaves', async () => {
      const { child, exit } = start(t, sound.url, ALL);
      child.stdout.destroy();
      assertRefused(await exit, /cannot write the output/);
    }),
  ]);
});
