import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WaitBudget } from '../../../../src/read/fanout/straggler.ts';

const TIMEOUTS = { read: 120_000, straggler: 5000 };
const MIB = 1024 * 1024;
const PEER = [{ isEmpty: false, bytes: 2 * MIB, activeMs: 2000 }];
const EMPTY_PEER = [{ isEmpty: true, bytes: 0, activeMs: 10 }];

/** Waits a second at a time until the budget runs out. `bytesAt` gives the total at a second. */
function waitOut(bytesAt, peersAt) {
  const budget = new WaitBudget();
  let second = 0;
  while (budget.remainingMs(bytesAt(second), peersAt(second), TIMEOUTS) > 0)
    budget.spend(1000, peersAt(second++).length > 0);
  return [second, budget.error(TIMEOUTS, false).fault];
}

// biome-ignore format: a table
const cases = [
  // behaviour                               bytes by second s            ready peers at s                     dropped at
  ['silence beside a ready peer',            () => 0,                     () => PEER,                          [5, 'straggler']],
  ['an empty peer is trusted less',          () => 0,                     () => EMPTY_PEER,                    [30, 'straggler']],
  ['the last replica gets the read timeout', () => 0,                     () => [],                            [120, 'timeout']],
  ['lag counts once a peer is ready',        () => 0,                     (s) => (s < 20 ? [] : PEER),         [25, 'straggler']],
  ['a drip earns next to nothing',           (s) => s,                    () => PEER,                          [6, 'straggler']],
  ['earned time does not excuse silence',    (s) => Math.min(s, 2) * MIB, () => PEER,                          [7, 'straggler']],
  ['a steady rate lasts until the timeout',  (s) => s * MIB,              () => PEER,                          [120, 'timeout']],
] as const;
for (const [name, bytesAt, peersAt, want] of cases) {
  test(name, () => assert.deepEqual(waitOut(bytesAt, peersAt), want));
}

test("half of the peer's bytes earn half of three times its time, and 1 ms a KiB", () => {
  const budget = new WaitBudget();
  budget.spend(8000, true);
  assert.equal(budget.remainingMs(MIB, PEER, TIMEOUTS), 5000 + 3000 + 1024 - 8000);
});

test('the error names the timeout, and does not blame a replica that had no free slot', () => {
  const budget = new WaitBudget();
  budget.spend(5000, true);
  assert.match(budget.error(TIMEOUTS, false).message, /5s \(timeouts.straggler\)$/);
  budget.spend(115_000, false);
  assert.match(budget.error(TIMEOUTS, false).message, /2m \(timeouts.read\)$/);
  assert.equal(budget.error(TIMEOUTS, false).blameless, false);
  assert.equal(budget.error(TIMEOUTS, true).blameless, true);
});
