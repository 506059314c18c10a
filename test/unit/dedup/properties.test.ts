// The rules, stated naively and with the true interval in hand, against generated replicas.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatTimed, gapsOf, isStale, resetsOf } from '../../support/notation.ts';
import { anySeed, forAll } from '../../support/property.ts';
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
    if (!options.isCaller && replicas.some(isAlone)) return undefined;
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

/** A world's own settings, and two that depend on its length and its interval. */
type Variation = Partial<World> & {
  /** The target restarts after each quarter of the scrapes, so far into an interval. */
  resetPhases?: number[];
  intervalFactor?: number;
};

const phase = fc.nat(999).map((thousandths) => thousandths / 1000);
const withResets = (world: Variation) =>
  fc.tuple(phase, phase, phase).map((resetPhases) => ({ ...world, resetPhases }));

const WORLDS: Record<string, fc.Arbitrary<Variation>> = {
  outages: fc.constant({}),
  jitter: fc.constant({ jitter: 0.1 }),
  'random loss': fc.constant({ loss: 0.15, jitter: 0.01 }),
  'stale markers': fc.constant({ loss: 0.1, markers: 0.7, jitter: 0.01 }),
  'lagging counters': fc.constant({ skew: 1.5, loss: 0.05 }),
  'resets near switches': withResets({ loss: 0.15 }),
  'resets under skew': withResets({ loss: 0.1, skew: 1 }),
  histograms: withResets({ histograms: true, loss: 0.05, markers: 0.5, skew: 0.9 }),
  'a changing interval': fc
    .constantFrom(1 / 4, 1 / 2, 2, 4)
    .map((intervalFactor) => ({ intervalFactor, outages: 0.01 })),
  'two samples': fc.constant({ scrapes: 2, outages: 0 }),
  // A minute is what is assumed where no replica has two samples.
  'one or two samples': fc
    .constantFrom(1, 2)
    .map((scrapes) => ({ scrapes, intervalMs: 60_000, loss: 0.3 })),
};

/** A failing case shrinks to fewer replicas and scrapes. The seed decides each replica's luck. */
function casesOf(variations: fc.Arbitrary<Variation>) {
  const base = fc.record({
    replicas: fc.integer({ min: 1, max: 5 }),
    scrapes: fc.integer({ min: 40, max: 120 }),
    intervalMs: fc.constantFrom(1000, 5000, 15_000, 60_000),
    outages: fc.constant(0.02),
  });
  const world = fc
    .tuple(base, variations)
    .map(([base, { resetPhases, intervalFactor, ...own }]) => ({
      ...base,
      ...own,
      resetsMs: resetPhases?.map(
        (phase, i) => (((i + 1) / 4) * base.scrapes + phase) * base.intervalMs,
      ),
      laterIntervalMs: intervalFactor && intervalFactor * base.intervalMs,
    }));
  const options = fc.record({
    name: fc.constant('m_total'),
    samplesPerChunk: fc.constantFrom(120, 30, 7),
    isCaller: fc.boolean(),
  });
  return fc.noBias(fc.record({ world, options, seed: anySeed }));
}

function checkRules({ world, options, seed }) {
  const replicas = scrape(seeded(seed), world);
  const merged = dedupe(replicas, options);
  for (const [rule, findBreach] of Object.entries(RULES)) {
    const breach = findBreach({ world, options, replicas, merged });
    if (!breach) continue;
    const texts = [...replicas, merged].map(formatTimed).join('\n');
    assert.fail(`"${rule}" is broken at ${JSON.stringify(breach)}\n${texts}`);
  }
}

for (const [name, variations] of Object.entries(WORLDS))
  test(`the rules hold with ${name}`, () => forAll(casesOf(variations), SEEDS, checkRules));

/** Rare cases that other seeds found. */
const HARD_CASES = [
  {
    name: 'two single samples beside a replica that has two',
    world: { replicas: 3, scrapes: 2, intervalMs: 60_000, outages: 0.02, loss: 0.3 },
    seed: 611304761,
  },
  {
    name: 'a lagging leader that returns shortly before a real reset',
    world: {
      ...{ replicas: 2, scrapes: 96, intervalMs: 1000, outages: 0.02, loss: 0.05, markers: 0.5 },
      ...{ histograms: true, skew: 0.9, resetsMs: [24_000, 48_000, 72_000] },
    },
    seed: 2034281737,
  },
];
for (const { name, world, seed } of HARD_CASES) {
  test(`the rules hold with ${name}`, () =>
    checkRules({ world, seed, options: { name: 'm_total' } }));
}

test('a gapless leader comes out unchanged', () => {
  const cases = casesOf(fc.constant({ outages: 0, jitter: 0.15, skew: 2 }));
  forAll(cases, SEEDS, ({ world, options, seed }) => {
    const [leader, ...peers] = scrape(seeded(seed), world);
    const within = ({ t }) => t >= timeOf(leader[0]) && t <= timeOf(leader.at(-1));
    const merged = dedupe([leader, ...peers.map((samples) => samples.filter(within))], options);
    assert.deepEqual(merged, leader);
  });
});

test('the size of chunks changes nothing', () => {
  forAll(casesOf(WORLDS['stale markers']), SEEDS, ({ world, options, seed }) => {
    const replicas = scrape(seeded(seed), world);
    const [small, large] = [3, 500].map((samplesPerChunk) =>
      dedupe(replicas, { ...options, samplesPerChunk }),
    );
    assert.deepEqual(small, large);
  });
});
