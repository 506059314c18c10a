// Answers take series that need no change many at a time, which must not show in any answer.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { plain, read } from '../../support/client.ts';
import { chunksOf, floats, manySeries, seriesFrame, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { histogramSample } from '../../support/notation.ts';
import { compareLabelSets } from '../../support/protocol.ts';
import { type Random, seeded } from '../../support/random.ts';
import { readComplete, startStack } from '../../support/stacks/exact.ts';

const SEEDS = Number(process.env.SEEDS ?? 6);

/** Every series has values of its own, so that a mix-up of labels and chunks shows. */
function someSeries(random: Random, site: number) {
  const all = [];
  for (let i = 0, isHere = true; i < 1500; i++) {
    if (random.chance(0.01)) isHere = !isHere;
    const labels = { __name__: 'm', i: String(i).padStart(4, '0') };
    if (isHere) all.push(floats(labels, 12, { value: (n) => 1e6 * site + 100 * i + n }));
  }
  return all;
}

/** Now and then one replica lacks a series, its start, its middle or its end. */
function damage(random: Random, series, replicas: number) {
  const copies = Array.from({ length: replicas }, () => []);
  for (const each of series) {
    const victim = replicas > 1 && random.chance(0.03) ? random.int(0, replicas - 1) : -1;
    const [from, count] = random.pick([
      [0, 12],
      [0, 3],
      [5, 2],
      [9, 3],
    ]);
    copies.forEach((copy, n) => {
      copy.push(n === victim ? { ...each, samples: each.samples.toSpliced(from, count) } : each);
    });
  }
  return copies;
}

/** In pieces that end anywhere. */
function sendInPieces(random: Random) {
  return async ({ response, pieces }) => {
    const body = Buffer.concat(pieces);
    for (let at = 0; at < body.length; await new Promise(setImmediate)) {
      const end = at + random.int(1, 30_000);
      response.write(body.subarray(at, end));
      at = end;
    }
    response.end();
  };
}

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`long stretches of gapless series, with rare damage and interleaved sets: seed ${seed}`, async (t) => {
    const random = seeded(seed);
    const groups = [];
    const want = [];
    for (let site = 0; site <= seed % 2; site++) {
      // Before `i` it keeps the sets apart, and behind it they interleave.
      const external = { [seed % 4 === 1 ? 'a' : 'z']: `s${site}` };
      const series = someSeries(random, site);
      const replicas = damage(random, series, 1 + (seed % 3)).map((copy, n) =>
        startFake(t, {
          external: { ...external, replica: `r${n}` },
          series: copy,
          samplesPerChunk: random.pick([5, 120]),
          onRead: sendInPieces(random),
        }),
      );
      groups.push(group(`g${site}`, await Promise.all(replicas)));
      want.push(...series.map((each) => ({ ...each, labels: { ...each.labels, ...external } })));
    }
    want.sort((a, b) => compareLabelSets(a.labels, b.labels));
    const gateway = await startGateway(t, { groups });
    for (const type of ['streamed', 'samples'] as const) {
      const got = await readComplete(gateway, { type, queries: [{}, {}] });
      for (const query of [0, 1])
        assert.deepEqual(plain(got.filter((each) => each.query === query)), want);
    }
    assert.equal(gateway.logs.findLast(({ series }) => series).series, 2 * want.length);
  });
}

for (const [limit, most] of [
  ['series', 999],
  ['samples', 9999],
] as const) {
  test(`limits.${limit} holds to the last one`, async (t) => {
    const both = { series: manySeries(1000) };
    const tight = await startStack(t, both, both, { limits: { [limit]: most } });
    assert.equal((await read(tight.url)).complete, false);
    const enough = await startStack(t, both, both, { limits: { [limit]: most + 1 } });
    assert.equal((await readComplete(enough)).length, 1000);
  });
}

test('chunks.samples_per_chunk holds for every series', async (t) => {
  const both = { series: manySeries(500) };
  const gateway = await startStack(t, both, both, { chunks: { samples_per_chunk: 5 } });
  const counts = (await readComplete(gateway)).map(({ chunks }) => chunks.length);
  assert.deepEqual(counts, new Array(500).fill(2));
});

test("a corrupt chunk among gapless series is taken from the leader's peer", async (t) => {
  const series = manySeries(500);
  const onRead = ({ response, pieces }) => {
    const [chunk] = chunksOf(series[400].samples);
    const truncated = [{ ...chunk, data: chunk.data.subarray(0, 12) }];
    pieces[400] = seriesFrame({ ...series[400].labels, replica: 'a' }, truncated);
    response.end(Buffer.concat(pieces));
  };
  const gateway = await startStack(t, { series, onRead }, { series });
  assert.deepEqual(plain(await readComplete(gateway)), series);
  assert.equal(await gateway.metric('backend_errors_total'), 1);
});

test("after a restart of the leader, its peer's chunks go out as they are", async (t) => {
  const series = manySeries(500);
  const restarted = series.map((each) => ({ ...each, samples: each.samples.toSpliced(4, 3) }));
  const gateway = await startStack(t, { series: restarted }, { series });
  const times = series[0].samples.map(({ t }) => Number(t));
  const range = { startMs: times[0], endMs: times.at(-1) };
  assert.deepEqual(plain(await readComplete(gateway, range)), series);
  assert.equal(await gateway.metric('chunks_recut_total'), 0);
  assert.equal(await gateway.metric('samples_filled_total'), 3 * 500);
});

test('SAMPLES has the histograms and the huge series that lie among plain ones', async (t) => {
  const series = manySeries(100);
  const { labels } = series[60];
  series[60] = floats(labels, 20_000, { value: Math.sqrt });
  for (const i of [30, 31, 70]) {
    const samples = series[i].samples.map(({ t }, n) => histogramSample(Number(t), n + 1));
    series[i] = { ...series[i], samples };
  }
  const gateway = await startStack(t, { series }, { series });
  assert.deepEqual(
    plain(await readComplete(gateway, { type: 'samples' })),
    plain(await readComplete(gateway)),
  );
});
