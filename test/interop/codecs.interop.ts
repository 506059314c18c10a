import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { type Chunk, Encoding, isClassic } from '../../src/model/series.ts';
import {
  decode,
  decodeAll,
  encode,
  scan,
  summaryOf,
  vectorFiles,
  verdictOn,
} from '../support/chunks.ts';
import {
  oracleDecode,
  oracleEncode,
  oracleRead,
  oracleServe,
  oracleVectors,
} from '../support/oracle.ts';
import { seeded } from '../support/random.ts';
import { outOfDate, VECTOR_DIR } from '../support/repository.ts';
import {
  fromSamples,
  type JsonSample,
  randomFloats,
  randomHistograms,
  withoutHints,
  withStartTimes,
} from '../support/samples.ts';

const SEEDS = 150;

function seriesFor(encoding: number, seed: number): JsonSample[] {
  const random = seeded(seed * 10 + encoding);
  const options = {
    count: random.int(1, random.pick([5, 40, 200])),
    wild: random.chance(0.7),
    staleChance: random.pick([0, 0, 0.1]),
    startTimes: random.chance(0.7),
  };
  if (encoding === Encoding.XOR || encoding === Encoding.XOR2) return randomFloats(random, options);
  return randomHistograms(random, {
    ...options,
    float: encoding === Encoding.FLOAT_HISTOGRAM || encoding === Encoding.FLOAT_HISTOGRAM_ST,
    gauge: random.chance(0.3),
    custom: random.chance(0.3),
    resetChance: random.pick([0, 0.05]),
  });
}

/** Prometheus's writer goes by a stale marker's hint too, which the JSON form leaves out. */
function withOurHints(chunk: Chunk): JsonSample[] {
  const samples = decodeAll([chunk]);
  return fromSamples(samples).map((sample, at) => {
    const hint = samples.histograms[at]?.hint;
    return sample.h && hint ? { ...sample, h: { ...sample.h, hint } } : sample;
  });
}

for (const [name, encoding] of Object.entries(Encoding)) {
  const all = Array.from({ length: SEEDS }, (_, seed) => seriesFor(encoding, seed));

  test(`${name}: we read Prometheus's chunks as it does`, async () => {
    const chunks = (await oracleEncode(all.map((samples) => ({ encoding, samples })))).flat();
    const theirs = await oracleDecode(chunks);
    assert.equal(theirs.flat().length, all.flat().length);
    for (const [i, chunk] of chunks.entries()) {
      assert.deepEqual(decode([chunk]), theirs[i]);
      assert.deepEqual(scan(chunk), verdictOn(chunk, theirs[i]));
      assert.deepEqual(scan(chunk, true), summaryOf(theirs[i]));
    }
  });

  if (!isClassic(encoding)) {
    test(`${name}: Prometheus reads our chunks, start timestamps included`, async () => {
      const chunks = all.flatMap((series, i) =>
        encode(series, { keepsStartTimes: true, maxBytes: i % 3 ? Infinity : 400 }),
      );
      assert.ok(chunks.filter((chunk) => chunk.encoding === encoding).length > SEEDS / 3);
      const read = await oracleDecode(chunks);
      assert.deepEqual(withStartTimes(read.flat()), withStartTimes(all.flat()));
      // For floats, Prometheus chooses other windows of bits than we do.
      if (encoding === Encoding.XOR2) return;
      const cases = chunks.map((each) => ({
        encoding: each.encoding,
        samples: withOurHints(each),
      }));
      for (const [i, theirs] of (await oracleEncode(cases)).entries()) {
        assert.deepEqual(theirs, [{ ...chunks[i], fresh: false }]);
      }
    });
    continue;
  }
  test(`${name}: Prometheus reads our chunks, and writes the same bytes`, async () => {
    const chunks = all.flatMap((series, i) => encode(series, { maxBytes: i % 3 ? Infinity : 400 }));
    const read = await oracleDecode(chunks);
    assert.deepEqual(withoutHints(read.flat()), withoutHints(all.flat()));

    const cases = chunks.map((chunk) => ({ encoding, samples: withOurHints(chunk) }));
    for (const [i, theirs] of (await oracleEncode(cases)).entries()) {
      assert.deepEqual(theirs, [{ ...chunks[i], fresh: false }]);
    }
  });
}

test('Prometheus reads our start timestamps of any size, wherever they first change', async () => {
  const random = seeded(1);
  const extremes = [-(2n ** 63n), -1n, 0n, 1n, 2n ** 53n + 1n, 2n ** 63n - 1n].map(String);
  const all = [randomFloats, randomHistograms].flatMap((make) =>
    [0, 1, 2, 126, 127, 128, 139].flatMap((from) =>
      extremes.map((first) =>
        make(random, { count: 140, wild: true }).map((sample, i) => ({
          ...sample,
          st: i < from ? first : random.pick(extremes),
        })),
      ),
    ),
  );
  const chunks = all.flatMap((series) => encode(series, { keepsStartTimes: true }));
  const read = (await oracleDecode(chunks)).flat();
  assert.deepEqual(withStartTimes(read), withStartTimes(all.flat()));
  assert.deepEqual(decode(chunks), read);
});

test('the committed vectors are what the oracle writes', async (t) => {
  const dir = mkdtempSync(join(tmpdir(), 'promweave-vectors-'));
  t.after(() => rmSync(dir, { recursive: true }));
  await oracleVectors(dir);
  assert.deepEqual(readdirSync(dir).sort(), vectorFiles(), outOfDate('test/vectors/'));
  for (const file of vectorFiles()) {
    assert.ok(
      readFileSync(join(dir, file)).equals(readFileSync(new URL(file, VECTOR_DIR))),
      outOfDate(`test/vectors/${file}`),
    );
  }
});

for (const newer of [false, true]) {
  test(`the oracle reads back what it serves in the ${newer ? 'newer' : 'classic'} encodings`, async (t) => {
    const random = seeded(1);
    const options = { count: 600, staleChance: 0.01, startTimes: true };
    const series = [
      randomFloats(random, options),
      randomHistograms(random, options),
      randomHistograms(random, { ...options, float: true }),
      randomHistograms(random, { ...options, custom: true }),
    ].map((samples, i) => ({ labels: { __name__: `m${i}` }, samples }));
    const externalLabels = { replica: 'a' };
    const server = await oracleServe({ series, externalLabels, xor2: newer, histogramST: newer });
    t.after(server.close);

    const query = {
      startMs: -(2n ** 63n),
      endMs: 2n ** 63n - 1n,
      matchers: [{ name: '__name__', op: '=~', value: 'm.*' }],
      hints: { func: 'rate' },
    } as const;
    for (const responseType of ['samples', 'streamed'] as const) {
      const result = await oracleRead(`${server.url}/api/v1/read`, [query], { responseType });
      assert.equal(result.error, undefined);
      assert.equal(result.series.length, series.length);
      for (const { labels, samples } of series) {
        const got = result.series.find((each) => each.labels.__name__ === labels.__name__);
        assert.deepEqual(got?.labels, { ...labels, ...externalLabels });
        assert.deepEqual(withoutHints(got.samples), withoutHints(samples));
      }
    }
    const missing = await oracleRead(`${server.url}/nowhere`, [query]);
    assert.equal(missing.failed, 'before-first-series');
    const config = await fetch(`${server.url}/api/v1/status/config`);
    assert.match(await config.text(), /external_labels:\\n +replica: a/);
  });
}
