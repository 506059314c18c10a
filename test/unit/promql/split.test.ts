import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { overlaps, unionOf } from '../../../src/model/ranges.ts';
import { splitIntoRuns } from '../../../src/promql/pushdown/split.ts';
import { forAll } from '../../support/property.ts';

const int = (min: number, max: number) => fc.integer({ min, max });
const anyGaps = fc
  .array(fc.tuple(int(-100, 300), int(1, 40)), { maxLength: 2 })
  .map((gaps) =>
    unionOf([gaps.map(([startMs, length]) => ({ startMs, endMs: startMs + length }))]),
  );
const anySplit = fc.record({
  steps: fc.record({ startMs: int(-50, 50), stepMs: int(1, 20), count: int(1, 30) }),
  offsetMs: int(-20, 20),
  rangeMs: int(1, 30),
  targets: fc.array(fc.tuple(anyGaps, anyGaps, anyGaps), { maxLength: 12 }),
  usable: fc.shuffledSubarray([0, 1, 2], { minLength: 1 }),
});

const timesOf = ({ startMs, stepMs, count }) =>
  Array.from({ length: count }, (_, i) => startMs + i * stepMs);

describe('splitting steps into runs', () => {
  test('each step is in one run, and no replica gets a window that touches one of its gaps', () => {
    let judged = 0;
    forAll(anySplit, 500, ({ steps, offsetMs, rangeMs, targets, usable }) => {
      const gaps = new Map(targets.map((each, i) => [`t${i}`, each]));
      const runs = splitIntoRuns(
        steps,
        { fromMs: offsetMs + rangeMs, toMs: offsetMs },
        gaps,
        usable,
      );
      if (!runs) return;
      judged++;
      assert.deepEqual(
        runs.flatMap((run) => timesOf(run.steps)),
        timesOf(steps),
      );
      for (const { steps: own, replica, leftOut } of runs) {
        if (replica === undefined) continue;
        assert.ok(usable.includes(replica) && own.count > 0);
        assert.ok(leftOut.length <= targets.length / 4);
        for (const [instance, byReplica] of gaps) {
          const isTouched = timesOf(own).some((timeMs) =>
            overlaps(byReplica[replica], {
              startMs: timeMs - offsetMs - rangeMs,
              endMs: timeMs - offsetMs + 1,
            }),
          );
          assert.ok(!isTouched || leftOut.includes(instance), instance);
        }
      }
    });
    assert.ok(judged > 450, `${judged} were split`);
  });

  // A column for each step, for one target. X is a gap, and ? in the result is the reader.
  const cases = [
    ['healthy replicas need one run', '........', '........', 'aaaaaaaa'],
    ['a whole replica takes all', '...X....', '........', 'bbbbbbbb'],
    ['the replicas take turns', '.X......', '.....X..', 'bbbbbaaa'],
    ['the reader has the steps that both lack', '..XX....', '...XX...', 'bbb?aaaa'],
    ['too many runs are refused', 'X.'.repeat(9), '.X'.repeat(9), undefined],
  ];
  for (const [name, a, b, expected] of cases) {
    test(name, () => {
      const gapsOf = (row: string) =>
        [...row.matchAll(/X/g)].map(({ index }) => ({
          startMs: 10 * index,
          endMs: 10 * index + 1,
        }));
      const steps = { startMs: 0, stepMs: 10, count: a.length };
      const gaps = new Map([['t', [gapsOf(a), gapsOf(b)]]]);
      const runs = splitIntoRuns(steps, { fromMs: 5, toMs: 0 }, gaps, [0, 1]);
      const shown = runs?.map((run) => ('ab'[run.replica] ?? '?').repeat(run.steps.count));
      assert.equal(shown?.join(''), expected);
    });
  }
});
