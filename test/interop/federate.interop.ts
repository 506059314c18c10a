import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { histogramSample, parse } from '../support/notation.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { floatHex } from '../support/samples.ts';

const VALUES = '0 -0 -1 0.1 0.0001 0.00001234 999999 1000000 1234567.5 1e21 5e-324 NaN -Infinity';
const MATCHES = ['plain', '{job="j"}'];

function customBuckets(timeMs: number) {
  const { t, h } = histogramSample(timeMs, 9);
  const positiveSpans = [
    { offset: 0, length: 1 },
    { offset: 1, length: 2 },
  ];
  const customValues = [0.5, 1, 2.5e6].map(floatHex);
  return { t, h: { ...h, schema: -53, customValues, positiveSpans, positive: ['2', '1', '1'] } };
}

test("/federate agrees with Prometheus's own, and a Prometheus can scrape it", async (t) => {
  const [a, b, scraper] = await Promise.all([0, 1, 2].map(() => startPrometheus(t)));
  const startS = Math.floor(Date.now() / 1000) - 50;
  const series = (__name__: string, text: string, labels = {}) => ({
    labels: { __name__, job: 'j', ...labels },
    samples: parse(text, startS),
  });
  const stored = [
    ...VALUES.split(' ').map((value, i) => series('value', `1 1 1 ${value}`, { i: `${i}` })),
    series('plain', '1 2 3 4', { instance: 'i', note: 'é "q" \\ \n\r\t}' }),
    series('job:rule:sum', '1 2 3 4', { Upper: 'sorts before the name' }),
    series('ended', '1 2 3 stale'),
    series('native', 'h1 h2 h3 h4'),
  ];
  const isVersion3 = /version 3/.test(a.version);
  if (isVersion3) {
    stored.push(series('1 "http".é_total', '1 2 3 4', { 'a.b_c': 'x', d_e: 'y' }));
    stored.push({ ...series('custom', ''), samples: [customBuckets(1000 * (startS + 45))] });
  }
  await a.write([...stored, series('holed', '1 _ _ _')]);
  await b.write([...stored, series('holed', '1 2 3 4')]);
  const gateway = await startGateway(t, [a, b]);

  const search = new URLSearchParams(MATCHES.map((each) => ['match[]', each]));
  const linesAt = async ({ url }, escaping: string) => {
    const headers = { accept: `text/plain;version=0.0.4;escaping=${escaping}` };
    const text = await (await fetch(`${url}/federate?${search}`, { headers })).text();
    return text.split('\n').filter((line) => !line.startsWith('# Warning'));
  };
  for (const escaping of ['unknown', 'allow-utf-8', 'underscores', 'dots', 'values']) {
    const [ours, theirs] = [await linesAt(gateway, escaping), await linesAt(b, escaping)];
    // Prometheus sorts by metric name alone, and leaves the order within a metric to chance.
    const types = (lines: string[]) => lines.filter((line) => line.startsWith('#'));
    assert.deepEqual(types(ours), types(theirs), escaping);
    assert.deepEqual(ours.sort(), theirs.sort(), escaping);
  }

  const job = {
    job_name: 'federate',
    scrape_interval: '1s',
    honor_labels: true,
    metrics_path: '/federate',
    params: { 'match[]': MATCHES },
    static_configs: [{ targets: [new URL(gateway.url).host] }],
  };
  await scraper.reload({ scrape_configs: [job] });
  await eventually('a scrape', async () => (await scraper.query('up == 1')).data.result.length);
  const atMs = Date.now();
  const floats = '{job="j", __name__!~"native|custom.*"}';
  const answerOf = async ({ query }, expression: string) =>
    (await query(expression, atMs)).data.result
      .map((each) => JSON.stringify(each).replace('"-0"', '"0"'))
      .sort();
  assert.ok((await answerOf(b, floats)).length > 10);
  for (const expression of [floats, 'timestamp(holed)'])
    assert.deepEqual(await answerOf(scraper, expression), await answerOf(b, expression));
});
