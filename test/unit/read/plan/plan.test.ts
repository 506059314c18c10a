import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formSets } from '../../../../src/fleet/replica-sets.ts';
import { formatMatcher } from '../../../../src/model/matchers.ts';
import { parseSelector } from '../../../../src/model/selector.ts';
import { planRead } from '../../../../src/read/plan/plan.ts';
import { FULL_SCOPE } from '../../../../src/read/plan/resolved-query.ts';
import { backendOf, config, env, nameOf } from '../../fleet/helpers.ts';

const FLEET = ['a region=eu replica=a', 'b region=eu replica=b', 'c region=us replica=c'];
const MIXED = ['a region=eu +region=us'];

// Each backend query, leader first, with its matchers other than the metric name and the hop.
// biome-ignore format: a table
const cases = [
  ['queries every replica',             FLEET, 'up{job="x"}',                 'a{job="x"} b{job="x"} c{job="x"}'],
  ['prunes by an external label',       FLEET, 'up{region="eu"}',             'a{} b{}'],
  ['prunes by a negative matcher',      FLEET, 'up{region!="eu"}',            'c{}'],
  ['prunes by a pattern',               FLEET, 'up{region=~"u.|ap"}',         'c{}'],
  ['keeps a set that lacks the label',  [...FLEET, 'd zone=1'], 'up{region="us"}', 'c{} d{region="us"}'],
  ['may prune every set',               FLEET, 'up{region="ap"}',             ''],
  ['a replica label picks the leader',  FLEET, 'up{region="eu",replica="b"}', 'b{} a{}'],
  ['without dedup it selects',          FLEET, 'up{replica="b"}',             'b{}', { dedup: false }],
  ['an own value prevents pruning',     MIXED, 'up{region="us"}',             'a{region="us",region!=""}'],
  ['own values get a query apart',      MIXED, 'up',                          'a{region=""} a{region!=""}'],
  ['a scope adds its matchers',         FLEET, 'up',                          'c{}', { scope: { matchers: parseSelector('{region="us"}') } }],
  ['a scope hides other groups',        FLEET, 'up',                          '', { scope: { groups: ['other'], matchers: [] } }],
];
for (const [name, backends, selector, want, { dedup = true, scope = FULL_SCOPE } = {}] of cases) {
  test(name, async () => {
    const known = backends.map(backendOf);
    const [group] = config.groups;
    const fleet = {
      env,
      groups: [{ config: group, known, topology: () => formSets(group, known, [], 0) }],
    };
    const query = { range: { startMs: 0, endMs: 1000 }, matchers: parseSelector(selector) };
    const { sets } = await planRead(query, fleet, scope, dedup);
    const got = sets
      .flatMap(({ replicas }) => replicas)
      .flatMap(({ backend, queries }) =>
        queries.map(({ query: { matchers } }) => {
          const shown = matchers.filter((matcher) => !matcher.name.startsWith('__'));
          return `${nameOf(backend)}{${shown.map(formatMatcher)}}`;
        }),
      );
    assert.equal(got.join(' '), want);
  });
}
