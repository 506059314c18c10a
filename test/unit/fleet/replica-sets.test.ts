import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formSets } from '../../../src/fleet/replica-sets.ts';
import { backendOf, nameOf } from './helpers.ts';

const PAIR = ['a shard=1 replica=a', 'b shard=1 replica=b'];
const PODS = [
  'a prometheus_replica=p-0',
  'b prometheus_replica=p-1',
  'c prometheus_replica=p-shard-1-0',
];

// Sets are separated by `|`. A departed member is in brackets.
// biome-ignore format: a table
const cases = [
  ['replicas share a set',                 PAIR,                                        'a b'],
  ['other labels make another set',        [...PAIR, 'c shard=2'],                      'a b | c'],
  ["the operator's shards are apart",      PODS,                                        'a b | c'],
  ['an unidentified one fills a vacancy',  [...PAIR, 'c shard=2', 'd ?'],               'a b | c'],
  ['two may be a set of their own',        [...PAIR, 'c shard=2', 'd ?', 'e ?'],        'a b | c | missing'],
  ['no answer at all is a missing set',    ['a ?'],                                     'missing'],
  ['replica_sets replaces the guess',      [...PAIR, 'c ?', 'd ?'],                     'a b', { sets: 1 }],
  ['fewer sets than replica_sets',         PAIR,                                        'a b | missing', { sets: 2 }],
  ['a failed source may hide a set',       PAIR,                                        'a b | missing', { unlisted: 2 }],
  ['a departed backend keeps its set',     PAIR,                                        'a b | (c)', { departed: ['c shard=2'] }],
];
for (const [name, backends, want, { sets, unlisted = 0, departed = [] } = {}] of cases) {
  test(name, () => {
    const topology = formSets(
      { name: 'g', replica_sets: sets },
      backends.map(backendOf),
      departed.map(backendOf),
      unlisted,
    );
    const got = [
      ...topology.sets.map((set) =>
        [...set.members.map(nameOf), ...set.departed.map((each) => `(${nameOf(each)})`)].join(' '),
      ),
      ...topology.unidentified.filter(({ missing }) => missing).map(() => 'missing'),
    ];
    assert.equal(got.join(' | '), want);
  });
}

const setsOf = (count: number, size: number) => Array(count).fill(size);

// biome-ignore format: a table
const fleets = [
  // behaviour                              sizes of the known sets               silent, may be a set
  ['one replica of fifty pairs',            [...setsOf(49, 2), 1],                1,  false],
  ['one replica of every pair',             setsOf(50, 1),                        50, false],
  ['ten of fifty pairs',                    setsOf(40, 2),                        20, true],
  ['ten pairs, beside a set of three',      [...setsOf(39, 2), 3],                20, true],
  ['ten pairs, beside twenty lone servers', [...setsOf(20, 2), ...setsOf(20, 1)], 20, true],
  ['ten of fifty lone servers',             setsOf(40, 1),                        10, true],
  ['one server beside whole pairs',         setsOf(2, 2),                         1,  true],
];
for (const [behaviour, sizes, silent, isMissing] of fleets) {
  test(`silent at the start: ${behaviour}`, () => {
    const known = sizes.flatMap((size, shard) =>
      Array.from({ length: size }, (_, i) => `s${shard}-${i} shard=${shard} replica=${i}`),
    );
    const backends = [...known, ...Array(silent).fill('x ?')].map(backendOf);
    const [{ missing = '' }] = formSets({ name: 'g' }, backends, [], 0).unidentified;
    assert.match(missing, isMissing ? /replica_sets.*labels/ : /^$/);
  });
}
