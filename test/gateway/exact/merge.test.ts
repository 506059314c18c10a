// Random fleets and matchers, against a model that keeps every series in a list.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { plain } from '../../support/client.ts';
import { floats, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { compareLabelSets } from '../../support/protocol.ts';
import { type Random, seeded } from '../../support/random.ts';
import { readComplete, TYPES } from '../../support/stacks/exact.ts';

const SEEDS = Number(process.env.SEEDS ?? 5);
/** By UTF-16, the last two sort the other way round. */
const NAMES = ['A', 'a', 'dc', 'region', 'replica', 'z', '｡', '😀'];
const VALUES = ['1', '11', 'x', '｡', '😀', 'v'.repeat(130)];
const { samples } = floats({}, 8);

const someLabels = (random: Random, names: string[], chance: number) =>
  Object.fromEntries(
    names.filter(() => random.chance(chance)).map((name) => [name, random.pick(VALUES)]),
  );

function randomSite(random: Random) {
  const names = NAMES.filter(() => random.chance(0.6));
  const sets = Array.from({ length: 25 }, () => ({
    __name__: random.pick(['m', 'n']),
    ...someLabels(random, names, 0.35),
  }));
  return {
    external: someLabels(random, ['A', 'dc', 'z', '😀'], 0.5),
    labels: someLabels(random, ['region'], 0.5),
    stored: [...new Map(sets.map((labels) => [JSON.stringify(labels), labels])).values()],
  };
}

/** Answers after some turns of the event loop, so that the replicas arrive in any order. */
function answerLate(random: Random) {
  return async ({ sound }) => {
    for (let turns = random.int(0, 20); turns > 0; turns--) await nextTurn();
    sound();
  };
}

/** Each replica lacks a part of each series, and sends the rest in its own way and time. */
function startReplicas(t, random: Random, { external, stored }) {
  return Promise.all(
    [0, 1].map((n) =>
      startFake(t, {
        external: { ...external, replica: `r${n}` },
        series: stored.map((labels) => ({ labels, samples: samples.toSpliced(2 + 3 * n, 2) })),
        samplesOnly: random.chance(0.2),
        samplesPerChunk: random.int(1, 6),
        chunksPerFrame: random.int(1, 3),
        onRead: answerLate(seeded(random.int(0, 2 ** 30))),
      }),
    ),
  );
}

function randomMatcher(random: Random) {
  const op = random.pick(['=', '!=', '=~', '!~']);
  const values = op.endsWith('~') ? ['.*', '.+', '1+', '|x', '.', '[^1].*', ''] : ['', ...VALUES];
  return { name: random.pick(NAMES), op, value: random.pick(values) };
}

function accepts({ name, op, value }, labels) {
  const actual = labels[name] ?? '';
  const same = op.endsWith('~') ? new RegExp(`^(?:${value})$`, 'u').test(actual) : actual === value;
  return same === op.startsWith('=');
}

function model(sites, matchers, dropsStoredReplica: boolean) {
  return sites
    .flatMap(({ external, labels, stored }) =>
      stored.map((own) => ({ ...labels, ...external, ...own })),
    )
    .filter((labels) => matchers.every((matcher) => accepts(matcher, labels)))
    .map(({ replica, ...rest }) => (replica && !dropsStoredReplica ? { ...rest, replica } : rest))
    .sort(compareLabelSets)
    .filter((labels, i, all) => i === 0 || compareLabelSets(labels, all[i - 1]) !== 0)
    .map((labels) => ({ labels, samples }));
}

for (const [title, dedup, tiers] of [
  ['by default', {}, 1],
  ['with replica_labels', { replica_labels: ['replica'] }, 1],
  ['through two tiers', {}, 2],
]) {
  test(`answers are the model's ${title}`, async (t) => {
    for (let seed = 0; seed < SEEDS; seed++) {
      await t.test(`seed ${seed}`, async (t) => {
        const random = seeded(seed);
        const sites = Array.from({ length: random.int(1, 3) }, () => randomSite(random));
        const groups = [];
        for (const [i, site] of sites.entries())
          groups.push(
            group(`g${i}`, await startReplicas(t, random, site), { labels: site.labels }),
          );
        let gateway = await startGateway(t, { groups, dedup });
        if (tiers === 2) gateway = await startGateway(t, [gateway]);
        for (let i = 0; i < 12; i++) {
          const matchers = Array.from({ length: random.int(1, 2) }, () => randomMatcher(random));
          const selector = `{${matchers.map(({ name, op, value }) => `"${name}"${op}"${value}"`)}}`;
          const series = await readComplete(gateway, { selector, type: random.pick(TYPES) });
          assert.deepEqual(
            plain(series),
            model(sites, matchers, 'replica_labels' in dedup),
            selector,
          );
        }
        assert.deepEqual(
          gateway.logs.filter(({ fault }) => fault),
          [],
        );
      });
    }
  });
}
