import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isClassic } from '../../src/model/series.ts';
import { startGateway } from '../support/gateway.ts';
import { oracleRead, oracleServe } from '../support/oracle.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { seeded } from '../support/random.ts';
import {
  randomFloats,
  randomHistograms,
  withoutHints,
  withStartTimes,
} from '../support/samples.ts';
import { m, readComplete, TYPES } from '../support/stacks/exact.ts';

const EVERYTHING = {
  startMs: 0,
  endMs: 2e12,
  matchers: [{ name: '__name__', op: '=', value: 'm' }],
};
const count = 300;

const histograms = (kinds, more = {}) =>
  Object.entries(kinds).map(([kind, options]) =>
    m(randomHistograms(seeded(3), { count, ...options, ...more }), { kind }),
  );
const lacking = (series, from: number) =>
  series.map(({ labels, samples }) => ({ labels, samples: samples.toSpliced(from, 30) }));
const comparable = (series) => series.map(({ labels, samples }) => [labels, withoutHints(samples)]);

async function assertReads(gateway, series) {
  for (const responseType of TYPES) {
    const answer = await oracleRead(`${gateway.url}/api/v1/read`, [EVERYTHING], { responseType });
    assert.equal(answer.error, undefined);
    assert.deepEqual(comparable(answer.series), comparable(series), responseType);
  }
}

test('native histograms from a real pair', async (t) => {
  // Prometheus 2.42 fails its own stream when it meets a gauge histogram.
  const series = histograms({ float: { float: true }, integer: {} });
  const pair = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { replica } })),
  );
  for (const [i, server] of pair.entries()) await server.write(lacking(series, 50 + 100 * i));
  await assertReads(await startGateway(t, pair), series);
});

for (const newer of [
  [true, true],
  [true, false],
  [false, true],
]) {
  test(`Prometheus 3's storage, with the newer encodings on [${newer}]`, async (t) => {
    const startTimes = true;
    const series = [
      ...histograms(
        { custom: { custom: true }, float: { float: true }, gauge: { gauge: true }, integer: {} },
        { startTimes },
      ),
      m(randomFloats(seeded(3), { count, startTimes }), { kind: 'plain', 'ünï.😀': '😀' }),
    ];
    const pair = await Promise.all(
      newer.map(async (isNewer, i) => {
        const server = await oracleServe({
          series: lacking(series, 50 + 100 * i),
          externalLabels: { replica: String(i) },
          xor2: isNewer,
          histogramST: isNewer,
          frameBytes: 500,
        });
        t.after(server.close);
        return server;
      }),
    );
    const gateway = await startGateway(t, pair);
    await assertReads(gateway, series);
    const chunks = (await readComplete(gateway)).flatMap((each) => each.chunks);
    assert.ok(chunks.every(({ encoding }) => isClassic(encoding)));
    if (!newer.every(Boolean)) return;

    const groups = [{ name: 'pair', replicas: pair.map(({ url }) => url) }];
    const keeping = await startGateway(t, { groups, chunks: { start_timestamps: 'keep' } });
    const answer = await oracleRead(`${keeping.url}/api/v1/read`, [EVERYTHING]);
    assert.ok(series.some(({ samples }) => samples.some(({ st }) => st !== '0')));
    assert.deepEqual(
      answer.series.map(({ samples }) => withStartTimes(samples)),
      series.map(({ samples }) => withStartTimes(samples)),
    );
  });
}
