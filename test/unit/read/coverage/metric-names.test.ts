import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compareMetricNames, windowsOf } from '../../../../src/read/coverage/metric-names.ts';
import { anySeed, forAll } from '../../../support/property.ts';
import { seeded } from '../../../support/random.ts';

/**
 * A column per window: `x` has samples, `h` has those of a native histogram, `?` is listed by its
 * block without any, and `_` is not listed.
 */
function sourceOf(row: string) {
  return {
    listHistograms: async () => (row.includes('h') ? ['m'] : []),
    listNames: async ({ startMs }) => (row[startMs] === '_' ? [] : ['m']),
    hasSamples: async (_, { startMs, endMs }) => /[xh]/.test(row.slice(startMs, endMs + 1)),
  };
}

const cases = [
  // behaviour, replicas, how many metrics only each has, how many each lacks
  ['equal replicas do not differ', 'xxxx xxxx', '0 0', '0 0'],
  ['a metric that one replica lacks', '____ xxxx', '0 1', '1 0'],
  ['a rebuilt replica that has the name again', '___x xxxx', '0 1', '1 0'],
  ['each has a part, which counts once', 'x_x_ _x_x', '1 1', '1 1'],
  ['a longer block is no difference', 'x___ x???', '0 0', '0 0'],
  ['a rebuilt replica whose blocks were compacted', '???h ?hhh', '0 1', '1 0'],
  ['a histogram that begins within a block', '??hh ??hh', '0 0', '0 0'],
  ['two of three have it', '____ xxxx xxxx', '0 0 0', '1 0 0'],
  ['a longer block is no second copy', '___x ???x xxxx', '0 0 1', '1 1 0'],
] as const;
for (const [name, rows, only, missing] of cases) {
  test(name, async () => {
    const windows = [0, 1, 2, 3].map((ms) => ({ startMs: ms, endMs: ms }));
    const options = { hold: () => {}, trustsLists: true };
    const { replicas } = await compareMetricNames(rows.split(' ').map(sourceOf), windows, options);
    const counts = (key: string) => replicas.map((each) => each[key].count).join(' ');
    assert.deepEqual([counts('onlyMetrics'), counts('missingMetrics')], [only, missing]);
  });
}

test('the windows are few, and cover the range exactly', () =>
  forAll(anySeed, 500, (seed) => {
    const random = seeded(seed);
    const range = { startMs: 0, endMs: random.pick([1, 60_000, 1e7, 1e10]) };
    const at = (shares: number[]) => random.pick(shares) * range.endMs;
    const scraped = { startMs: at([-1, 0, 0.3]), endMs: at([0.31, 1, Infinity]) };
    const windows = windowsOf(range, scraped, random.pick([0, 1000, 15_000]));
    assert.ok(windows.length <= 19);
    let nextMs = range.startMs;
    for (const { startMs, endMs } of windows) {
      assert.ok(startMs === nextMs && endMs >= startMs);
      nextMs = endMs + 1;
    }
    assert.equal(nextMs, range.endMs + 1);
  }));
