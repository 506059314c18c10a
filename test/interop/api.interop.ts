import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { floats } from '../support/fake.ts';
import { group, runCli, startGateway } from '../support/gateway.ts';
import { freePort } from '../support/net.ts';
import { startPrometheus, startReader } from '../support/prometheus.ts';
import { compareLabelSets } from '../support/protocol.ts';

const at = (labels) => floats(labels, 20, { startMs: 1_000_000 });
const STORED = {
  eu: [
    at({ __name__: 'up', job: 'a' }),
    at({ __name__: 'up', job: 'b', dc: 'edge' }),
    at({ __name__: 'load', job: 'b', note: '<é "x">\n' }),
  ],
  us: [at({ __name__: 'up', job: 'b' }), at({ __name__: 'up', job: 'c', replica: 'db-0' })],
};
const SELECTORS = [
  [],
  ['up'],
  ['{dc="eu"}'],
  ['{dc="edge"}'],
  ['up{dc!="eu"}'],
  ['{dc=~"e.*"}'],
  ['up{dc!~"e.*"}'],
  ['up{dc=""}'],
  ['{dc="eu", job=~".*"}'],
  ['{job="b"}'],
  ['load', '{job="c"}'],
  ['{note=~"<é.*\\n"}'],
  ['{replica="db-0"}'],
  ['up{replica=""}'],
  ['none'],
];

test('the JSON API answers as one Prometheus would that held all the series', async (t) => {
  const reference = await startPrometheus(t);
  const groups = [];
  for (const [dc, series] of Object.entries(STORED)) {
    const pair = await Promise.all(
      ['a', 'b'].map((replica) => startPrometheus(t, { external: { dc, replica } })),
    );
    await pair[0].write(series.slice(1));
    await pair[1].write(series);
    await reference.write(series.map((each) => ({ ...each, labels: { dc, ...each.labels } })));
    groups.push(group(dc, pair));
  }
  const port = await freePort();
  const engine = await startReader(t, [`http://127.0.0.1:${port}`]);
  const { url } = await startGateway(t, { groups, query_url: engine.url }, { port });

  for (const route of [
    'series',
    'labels',
    ...['__name__', 'job', 'dc', 'replica', 'note'].map((name) => `label/${name}/values`),
  ]) {
    await t.test(route, async () => {
      for (const selectors of SELECTORS) {
        for (const range of [
          {},
          { start: '1000', end: '1970-01-01T00:20:00Z' },
          { start: '90000', end: '90001' },
        ]) {
          const parameters = [
            ...selectors.map((each) => ['match[]', each]),
            ...Object.entries(range),
          ];
          const [ours, theirs] = await Promise.all(
            [url, reference.url].map((each) => api(each, route, parameters)),
          );
          if (route === 'series') theirs.data?.sort(compareLabelSets);
          assert.deepEqual(ours, theirs, JSON.stringify(parameters));
        }
      }
    });
  }

  await t.test('PromQL through query_url', async () => {
    const parameters = { query: 'sum by (dc) (up)', start: '1000', end: '1200', step: '50' };
    for (const route of ['query_range', 'query']) {
      const asked = { ...parameters, time: '1100' };
      const [ours, theirs] = await Promise.all(
        [url, reference.url].map((each) => api(each, route, asked, { method: 'POST' })),
      );
      for (const { data } of [ours, theirs])
        data.result.sort((a, b) => compareLabelSets(a.metric, b.metric));
      assert.deepEqual([ours, ours.data.result.length], [theirs, 3]);
    }
  });

  await t.test('promweave read prints the matrix that Prometheus does', async (t) => {
    const { data } = await reference.query('{job="b"}[1h]', 2_000_000);
    for (const endpoint of [url, reference.url]) {
      const { stdout } = await runCli(t, [
        'read',
        endpoint,
        '{job="b"}',
        '--start=0',
        '--end=2000',
        '--output=json',
      ]).exit;
      assert.deepEqual(JSON.parse(stdout), data.result);
    }
  });
});
