import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Gaps } from '../../../src/promql/pushdown/gaps.ts';
import { UP } from '../../../src/read/coverage/coverage.ts';
import { planRead } from '../../../src/read/plan/plan.ts';
import { FULL_SCOPE } from '../../../src/read/plan/resolved-query.ts';
import { floats, startPair } from '../../support/fake.ts';
import { startGateway } from '../../support/gateway.ts';
import { floatSample } from '../../support/samples.ts';

const MINUTE_MS = 60_000;
const NOW_MS = 1_700_000_000_000;
const ZERO_MS = NOW_MS - 120 * MINUTE_MS;
const minuteOf = (ms) => (Number(ms) - ZERO_MS) / MINUTE_MS;

/** Two hours of one target's `up`, without the scrapes from the first minute of each hole up to its second. */
function upWithout(...holes: number[][]) {
  const { labels, samples } = floats({ __name__: 'up', job: 'j', instance: 'i' }, 480, {
    startMs: ZERO_MS,
    value: () => 1,
  });
  const isKept = ({ t }) => !holes.some(([from, to]) => minuteOf(t) >= from && minuteOf(t) < to);
  return [{ labels, samples: samples.filter(isKept) }];
}

async function setUp(t, a, b) {
  t.mock.timers.enable({ apis: ['Date'], now: NOW_MS });
  const runtime = { startTime: 'first' };
  const intercept = ({ url }, response) =>
    url.endsWith('/runtimeinfo') &&
    response.end(JSON.stringify({ status: 'success', data: runtime }));
  const pair = await startPair(t, { intercept }, { series: a }, { series: b });
  const { gateway } = (await startGateway(t, pair)).instance;
  const cache = new Gaps(gateway.budget);

  /** Each replica's gaps between two minutes, and the first minute of each read of `up` that it took. */
  async function ask(from: number, to: number, forwardsHeaders = false) {
    const range = { startMs: ZERO_MS + from * MINUTE_MS, endMs: ZERO_MS + to * MINUTE_MS };
    const caller = { address: '', requestId: '', forwardsHeaders };
    const options = { caller, scope: FULL_SCOPE, headers: {}, dedup: true };
    const request = gateway.begin(options, 'metadata');
    try {
      const { sets } = await planRead({ range, matchers: [UP] }, gateway.fleet, FULL_SCOPE, true);
      const { gaps } = (await cache.of(sets[0], ['i'], range, request)).get('i');
      return {
        gaps: gaps.map((own) => own.map((gap) => [gap.startMs, gap.endMs].map(minuteOf))),
        reads: pair[0].reads.splice(0).map(({ startMs }) => Math.round(minuteOf(startMs))),
      };
    } finally {
      request.end();
    }
  }
  const restart = () => {
    runtime.startTime = 'second';
    return Promise.all(gateway.fleet.allBackends.map((backend) => backend.refreshAfterChange()));
  };
  return { pair, ask, restart };
}

describe("pushdown's gaps", () => {
  const [A, B] = [upWithout([20, 25], [40, 45]), upWithout([40, 45], [70, 75])];
  const ONLY_A = [[[20, 25]], []];

  test('they are remembered, and only what follows is read', async (t) => {
    const { ask } = await setUp(t, A, B);
    assert.deepEqual(await ask(10, 60), { gaps: ONLY_A, reads: [7] });
    assert.deepEqual(await ask(15, 50), { gaps: ONLY_A, reads: [] });
    assert.deepEqual(await ask(15, 90), { gaps: [[[20, 25]], [[70, 75]]], reads: [57] });
    assert.deepEqual((await ask(5, 90)).reads, [2]);
  });

  test('the newest minutes are always read, and an overdue scrape is a gap', async (t) => {
    const { ask } = await setUp(t, upWithout([119.75, 120]), upWithout());
    t.mock.timers.setTime(NOW_MS - 5000);
    assert.deepEqual(await ask(100, 120), { gaps: [[[119.75, 120]], []], reads: [97] });
    assert.deepEqual((await ask(100, 120)).reads, [114]);
  });

  test('they are read anew after a restart, after 15 minutes, and with a forwarded header', async (t) => {
    const { ask, restart } = await setUp(t, A, B);
    await ask(10, 60);
    await restart();
    assert.deepEqual((await ask(10, 60)).reads, [7]);
    t.mock.timers.setTime(NOW_MS + 16 * MINUTE_MS);
    assert.deepEqual((await ask(10, 60)).reads, [7]);
    assert.deepEqual((await ask(10, 60, true)).reads, [7]);
  });

  test('a stale marker that only the peer has written is a gap', async (t) => {
    const [unmarked, marked] = [upWithout([30, 120]), upWithout([30, 120])];
    marked[0].samples.push(floatSample(ZERO_MS + 30 * MINUTE_MS, 'stale'));
    const { gaps } = await (await setUp(t, unmarked, marked)).ask(10, 60);
    assert.deepEqual(
      gaps.map((own) => own.map(([from]) => from)),
      [[30], []],
    );
  });

  test('a replica that was wiped is noticed before its restart is', async (t) => {
    const { ask, pair } = await setUp(t, A, upWithout());
    await ask(10, 60);
    pair[0].options.series = upWithout([0, 80]);
    assert.deepEqual(await ask(10, 90), { gaps: [[[10, 80]], []], reads: [57, 7] });
  });
});
