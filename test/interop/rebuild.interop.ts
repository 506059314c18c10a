import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { plain, read } from '../support/client.ts';
import { floats, startFake } from '../support/fake.ts';
import { runCli, startGateway } from '../support/gateway.ts';
import { PROMETHEUS, type Prometheus, startPrometheus } from '../support/prometheus.ts';
import { compareLabelSets } from '../support/protocol.ts';
import { seeded } from '../support/random.ts';
import { randomHistograms } from '../support/samples.ts';

const PROMTOOL = PROMETHEUS.replace(/prometheus$/, 'promtool');
const BLOCK_MS = 7_200_000;
const ALL = '{__name__=~".+"}';

async function exportFrom(t, url: string, selector: string, ...flags: string[]) {
  const { code, stdout, stderr } = await runCli(t, [
    'read',
    url,
    selector,
    '--output=openmetrics',
    ...flags,
  ]).exit;
  assert.equal(code, 0, stderr);
  return stdout;
}

function backfill({ data }: Prometheus, text: string) {
  writeFileSync(`${data}.om`, text);
  return promisify(execFile)(PROMTOOL, [
    'tsdb',
    'create-blocks-from',
    'openmetrics',
    `${data}.om`,
    data,
  ]);
}

async function seriesOf(url: string, selector = ALL) {
  const { series } = await read(url, { selector, startMs: -(2 ** 52), endMs: 2 ** 52 });
  return plain(series).sort((a, b) => compareLabelSets(a.labels, b.labels));
}

test("promtool's blocks equal the gateway's answer", async (t) => {
  const server = await startPrometheus(t);
  const random = seeded(1);
  const values = [-0, 0, Infinity, -Infinity, 5e-324, 2.2e-308, 1e21, 1e-7, Number.MAX_VALUE, 0.1];
  const texts = [
    '\\',
    '\\n',
    '"',
    'a\nb',
    '\r\n',
    '\0',
    '\\\0"',
    '\t\x1b\x7f',
    '\uFEFFé😀\uFFFD',
    '\n# EOF\n',
    ' # {',
  ];
  const anyValue = () => Buffer.from(random.bytes(8)).readDoubleBE() || 0;
  const series = [
    floats({ __name__: 'values' }, values.length, { value: (i) => values[i] }),
    { labels: { __name__: 'nan' }, samples: [{ t: '0', v: '7ff8000000000001' }] },
    // Over several blocks, and over several of promtool's batches of 5,000 samples in each.
    floats({ __name__: 'long' }, 30_000, { startMs: -BLOCK_MS, intervalMs: 1001, value: anyValue }),
    floats({ __name__: 'recent' }, 2000, { startMs: 2 ** 31 * 1000, intervalMs: 1 }),
    ...texts.map((text) => floats({ __name__: 'a:text', text }, 2, { intervalMs: BLOCK_MS - 1 })),
    ...['1', '1.0', '1e3', '+Inf'].map((le) => floats({ __name__: 'h_bucket', le }, 1)),
    floats({ __name__: 's', quantile: '1' }, 1),
    floats({ __name__: 's_created' }, 1),
    ...(/version 2\./.test(server.version)
      ? []
      : [
          floats({ __name__: 'é."\\\n', 'a.b\n"': 'c' }, 1),
          floats({ __name__: 'm', '1:é': 'c' }, 1),
        ]),
  ];
  const external = { cluster: 'eu', replica: 'a' };
  const gateway = await startGateway(t, [
    await startFake(t, { series, external, chunksPerFrame: 7 }),
  ]);
  const range = ['--start=1969-01-01T00:00:00Z', '--end=2040-01-01T00:00:00Z'];
  const text = await exportFrom(t, gateway.url, ALL, ...range, '--no-external-labels');
  await server.stop();
  await assert.rejects(backfill(server, text.replace(/# EOF\n$/, '')), /does not end with # EOF/);
  await backfill(server, text);
  await server.start();
  assert.deepEqual(
    await seriesOf(server.url),
    series.sort((a, b) => compareLabelSets(a.labels, b.labels)),
  );
});

test('a replica that lost its disk is rebuilt, and coverage shows that it is whole', async (t) => {
  const [a, b] = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { cluster: 'eu', replica } })),
  );
  const gateway = await startGateway(t, [b, a]);
  const startMs = 1_750_000_000_007;
  /** Scrapes by number, from `from` to the 1,200th. The replicas scrape 4 seconds apart. */
  const scrapes = (offsetMs: number, from = 0) =>
    ['up', 'load'].flatMap((name) =>
      [{ instance: '1' }, { instance: '2', cluster: 'db' }].map((labels) =>
        floats({ __name__: name, job: 'node', ...labels }, 1200 - from, {
          startMs: startMs + offsetMs + from * 15_000,
          value: (i) => (name === 'up' ? 1 : (from + i) / 7),
        }),
      ),
    );
  await Promise.all([a.write(scrapes(0)), b.write(scrapes(4000))]);
  const coverage = (...flags: string[]) => {
    const range = [`--start=${startMs / 1000}`, `--end=${startMs / 1000 + 1200 * 15}`];
    return runCli(t, ['coverage', gateway.url, ...range, ...flags]).exit;
  };

  await a.stop();
  rmSync(a.data, { recursive: true });
  await a.start();
  await a.write(scrapes(0, 1100));
  const own = await seriesOf(a.url);
  const wiped = await coverage(`--require=${a.url}`);
  assert.equal(wiped.code, 1);
  assert.equal(wiped.stderr, '');

  const first = (await a.api('status/tsdb')).data.headStats.minTime;
  const range = ['--start=1749990000', `--end=${Math.floor(first / 1000) + 30}`];
  const selector = '{__name__=~".+", replica="a"}';
  const text = await exportFrom(t, gateway.url, selector, ...range, '--no-external-labels');
  await a.stop('SIGTERM');
  await backfill(a, text);
  await a.start();

  const rebuilt = await coverage(`--require=${a.url}`);
  assert.equal(rebuilt.code, 0, rebuilt.stdout + rebuilt.stderr);
  // Each series is there once, with the twin's history and then every sample of its own.
  const twin = await seriesOf(b.url);
  assert.deepEqual(
    await seriesOf(a.url),
    own.map(({ labels, samples }, i) => ({
      labels,
      samples: [...twin[i].samples.slice(0, 1100), ...samples],
    })),
  );
});

test("coverage keeps the twin that has a rebuilt replica's native histograms", async (t) => {
  const [a, b] = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { replica } })),
  );
  const gateway = await startGateway(t, [a, b]);
  const start = 1_750_000_000;
  const [{ h }] = randomHistograms(seeded(1), { count: 1 });
  const scrapes = (name: string, from: number, to: number) => {
    const startMs = (start + from * 15) * 1000;
    const series = floats({ __name__: name, job: 'api' }, to - from, { startMs, value: () => 1 });
    if (name !== 'latency') return series;
    return { ...series, samples: series.samples.map(({ t }) => ({ t, h })) };
  };
  // b's one block lists `ended` throughout, and only the first of a's new blocks will.
  await b.write([scrapes('up', 0, 1200), scrapes('latency', 0, 1200), scrapes('ended', 0, 20)]);
  await a.write([scrapes('up', 1100, 1200)]);
  const range = [`--start=${start}`, `--end=${start + 1102 * 15}`];
  const selector = '{__name__=~".+", replica="a"}';
  const text = await exportFrom(t, gateway.url, selector, ...range, '--no-external-labels');
  await a.stop('SIGTERM');
  await backfill(a, text);
  await a.start();

  const assertKeepsB = async () => {
    // The default range of 15 days is far longer than this history, and so is this one.
    const flags = [`--start=${start - 1e6}`, `--end=${start + 1e6}`, '--require=a'];
    const { code, stdout } = await runCli(t, ['coverage', gateway.url, ...flags]).exit;
    assert.equal(code, 1);
    assert.match(stdout, /Do not wipe replica b\. It has samples of 1 metric .* lacks: latency\./);
    assert.match(stdout, /Replica a at \S+ could be wiped/);
  };
  await assertKeepsB();
  // Now a has the name as well, but not its history.
  await a.write([scrapes('latency', 1110, 1200)]);
  assert.ok((await a.api('label/__name__/values')).data.includes('latency'));
  await assertKeepsB();
});
