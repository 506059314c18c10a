// The rules, stated naively and with the true interval in hand, against generated replicas.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatTimed, gapsOf, isStale, resetsOf } from '../../support/notation.ts';
import { seeded } from '../../support/random.ts';
import { changeMsOf, intervalAt, scrape, type World } from '../../support/scrapes.ts';
import { dedupe } from './helpers.ts';

const SEEDS = Number(process.env.SEEDS ?? 100);
const timeOf = ({ t }) => Number(t);
const valuesIn = (samples) => samples.filter((sample) => !isStale(sample));
const pairsIn = (samples) => samples.slice(1).map((sample, i) => [samples[i], sample]);
const keysOf = (samples) => samples.map((sample) => formatTimed([sample]));

/** Each rule gives something truthy where it is broken. */
const RULES = {
  'times rise': ({ merged }) => gapsOf(merged).find((gapMs) => gapMs <= 0) !== undefined,

  "every sample is some replica's": ({ merged, replicas }) => {
    const known = new Set(keysOf(replicas.flat()));
    return keysOf(merged).find((key) => !known.has(key));
  },

  "the leader's values all stay, unless one peer's go out alone": ({
    merged,
    replicas,
    options,
  }) => {
    const kept = new Set(keysOf(valuesIn(merged)));
    const isAlone = (peer) => String(keysOf(valuesIn(peer))) === String([...kept]);
    if (!options.isReader && replicas.some(isAlone)) return undefined;
    return keysOf(valuesIn(replicas[0])).find((key) => !kept.has(key));
  },

  'no two markers in a row': ({ merged }) => pairsIn(merged).find((pair) => pair.every(isStale)),

  'no sample is doubled': ({ merged, world }) =>
    pairsIn(merged).find(
      ([a, b]) =>
        !isStale(a) &&
        !isStale(b) &&
        timeOf(b) - timeOf(a) <
          0.25 * Math.min(world.intervalMs, intervalAt(world, timeOf(b) + world.intervalMs)) &&
        !isNearChange(world, timeOf(a)),
    ),

  'no hole is left that a peer could fill': ({ merged, replicas, world }) => {
    // Of single samples, the first stands alone.
    if (replicas.every((samples) => samples.length < 2)) return undefined;
    const values = valuesIn(replicas.flat());
    // A counter's fills may be left out within the skew, and around a reset.
    const margin = 0.8 + (world.skew ?? 0) + (world.jitter ?? 0);
    const edges = [{ t: -Infinity }, ...merged, { t: Infinity }];
    return pairsIn(edges).find(([a, b]) => {
      const [fromMs, toMs] = [timeOf(a), timeOf(b)];
      const intervalMs = Math.max(intervalAt(world, fromMs), intervalAt(world, toMs));
      const marginMs = (margin + (toMs - fromMs === Infinity ? 0.4 : 0)) * intervalMs;
      return (
        toMs - fromMs > 1.7 * intervalMs &&
        values.some(({ t }) => t > fromMs + marginMs && t < toMs - marginMs)
      );
    });
  },

  'no false absence': ({ merged, replicas, world }) =>
    merged.filter(isStale).find((marker) =>
      replicas.some((samples) => {
        const next = samples.findIndex((sample) => timeOf(sample) > timeOf(marker));
        return (
          next > 0 &&
          ![samples[next - 1], samples[next]].some(isStale) &&
          timeOf(samples[next]) - timeOf(marker) <= intervalAt(world, timeOf(marker))
        );
      }),
    ),

  'an ending that all replicas mark is marked': ({ merged, replicas }) =>
    replicas.every((samples) => samples.length > 0 && isStale(samples.at(-1))) &&
    !isStale(merged.at(-1)),

  'no false reset': ({ merged, world }) => resetsOf(merged) > (world.resetsMs?.length ?? 0),
};

function isNearChange(world: World, timeMs: number) {
  const { intervalMs, laterIntervalMs = 0 } = world;
  const nearMs = 2 * Math.max(intervalMs, laterIntervalMs);
  return laterIntervalMs > 0 && Math.abs(timeMs - changeMsOf(world)) < nearMs;
}

const resetsIn = (random, { scrapes, intervalMs }) =>
  [0.25, 0.5, 0.75].map((part) => (part * scrapes + random.next()) * intervalMs);

const WORLDS: Record<string, (random, world: World) => Partial<World>> = {
  outages: () => ({}),
  jitter: () => ({ jitter: 0.1 }),
  'random loss': () => ({ loss: 0.15, jitter: 0.01 }),
  'stale markers': () => ({ loss: 0.1, markers: 0.7, jitter: 0.01 }),
  'lagging counters': () => ({ skew: 1.5, loss: 0.05 }),
  'resets near switches': (random, world) => ({ loss: 0.15, resetsMs: resetsIn(random, world) }),
  'resets under skew': (random, world) => ({
    loss: 0.1,
    skew: 1,
    resetsMs: resetsIn(random, world),
  }),
  histograms: (random, world) => ({
    histograms: true,
    loss: 0.05,
    markers: 0.5,
    skew: 0.9,
    resetsMs: resetsIn(random, world),
  }),
  'a changing interval': (random, { intervalMs }) => ({
    laterIntervalMs: intervalMs * random.pick([1 / 4, 1 / 2, 2, 4]),
    outages: 0.01,
  }),
  'two samples': () => ({ scrapes: 2, outages: 0 }),
  // A minute is what is assumed where no replica has two samples.
  'one or two samples': (random) => ({ scrapes: random.int(1, 2), intervalMs: 60_000, loss: 0.3 }),
};

function generate(seed: number, vary) {
  const random = seeded(seed);
  const base = {
    replicas: random.int(1, 5),
    scrapes: random.int(40, 120),
    intervalMs: random.pick([1000, 5000, 15_000, 60_000]),
    outages: 0.02,
  };
  const world = { ...base, ...vary(random, base) };
  const samplesPerChunk = random.pick([7, 30, 120]);
  const options = { name: 'm_total', samplesPerChunk, isReader: seed % 2 === 1 };
  return { world, options, replicas: scrape(random, world) };
}

for (const [name, vary] of Object.entries(WORLDS)) {
  test(`the rules hold with ${name}`, () => {
    for (let seed = 0; seed < SEEDS; seed++) {
      const { world, options, replicas } = generate(seed, vary);
      const merged = dedupe(replicas, options);
      for (const [rule, findBreach] of Object.entries(RULES)) {
        const breach = findBreach({ world, options, replicas, merged });
        if (!breach) continue;
        const texts = [...replicas, merged].map(formatTimed).join('\n');
        assert.fail(`seed ${seed} breaks "${rule}" at ${JSON.stringify(breach)}\n${texts}`);
      }
    }
  });
}

test('a leader without holes comes out unchanged', () => {
  for (let seed = 0; seed < SEEDS; seed++) {
    const { options, replicas } = generate(seed, () => ({ outages: 0, jitter: 0.15, skew: 2 }));
    const [leader, ...peers] = replicas;
    const within = ({ t }) => t >= timeOf(leader[0]) && t <= timeOf(leader.at(-1));
    const merged = dedupe([leader, ...peers.map((samples) => samples.filter(within))], options);
    assert.deepEqual(merged, leader, `seed ${seed}`);
  }
});

test('the size of chunks changes nothing', () => {
  for (let seed = 0; seed < SEEDS; seed++) {
    const { options, replicas } = generate(seed, WORLDS['stale markers']);
    const [small, large] = [3, 500].map((samplesPerChunk) =>
      dedupe(replicas, { ...options, samplesPerChunk }),
    );
    assert.deepEqual(small, large, `seed ${seed}`);
  }
});
