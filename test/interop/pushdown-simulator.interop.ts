// The simulator's worlds on a real pair, with pushdown on. An answer may be wrong only where the
// ordinary path's is wrong too. Each world is a target of its own.
//
// FIRST_SEED names the round of scenarios. SCENARIO='A restarts' runs only those with that in their name.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addMatcher } from '../../src/model/expression.ts';
import { type Moment, QUESTIONS } from '../simulator/questions.ts';
import { scenariosOf, TROUBLES } from '../simulator/troubles.ts';
import { calmWorld, EPOCH_MS, type Period, simulate, storedBy } from '../simulator/world.ts';
import { group } from '../support/gateway.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { serveWithPushdown } from '../support/pushdown.ts';
import { seeded } from '../support/random.ts';

const { FIRST_SEED = 0, SCENARIO = '' } = process.env;
const [FIRST_MS, LAST_START_MS, LAST_MS] = [330_000, 390_000, 690_000];
const STEP_MS = 3000;
const AN_HOUR_LATER_MS = 3_600_000;
/** Of the scenarios that combine troubles, one in this many is run. */
const COMBINED_SHARE = 8;

/** Each question's answer is one series, so its judge also holds for an aggregation of it. */
const AGGREGATED = {
  'min(up)': 'up',
  'sum(load)': 'sum(load)',
  'sum(node_number)': 'node_number',
  'sum(rate(requests_total[1m]))': 'rate(requests_total[1m])',
  'histogram_quantile(0.9, sum by (le) (rate(latency_bucket[1m])))':
    'histogram_quantile(0.9, rate(latency_bucket[1m]))',
  'max(resets(requests_total[5m]))': 'resets(requests_total[5m])',
  'sum(job:requests:rate2m)': 'job:requests:rate2m',
};

const valuesAt = ({ data }, timeMs: number) =>
  data.result.flatMap(({ values }) =>
    values.flatMap(([seconds, text]) => (Math.round(seconds * 1000) === timeMs ? +text : [])),
  );

test('pushdown gives no wrong answer that the ordinary path avoids', async (t) => {
  const replicas = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { replica } })),
  );
  const gateway = await serveWithPushdown(t, { groups: [group('pair', replicas)] });
  const outcomes: Record<string, number> = {};
  let targets = 0;

  /** Stores the world as a new target, so that `nowMs` of its time is now, and asks every question. */
  async function judge(world, stored, mode: Moment['mode'], query: Period, nowMs: number) {
    const instance = `app-${targets++}:80`;
    const zeroMs = Date.now() - nowMs;
    const moved = ({ labels, samples }) => ({
      labels: { ...labels, instance },
      samples: samples.map((each) => ({ ...each, t: String(each.t - EPOCH_MS + zeroMs) })),
    });
    const isFloat = ({ labels }) => labels.__name__ !== 'native';
    await Promise.all(
      replicas.map((each, i) => each.write(storedBy(stored[i], nowMs).filter(isFloat).map(moved))),
    );
    const [start, end] = query.map((ms) => (zeroMs + ms) / 1000);
    const steps = Array.from(
      { length: (query[1] - query[0]) / STEP_MS + 1 },
      (_, i) => query[0] + i * STEP_MS,
    );
    const findings = Object.entries(AGGREGATED).map(async ([expression, question]) => {
      const parameters = {
        query: addMatcher(expression, `instance="${instance}"`),
        start,
        end,
        step: STEP_MS / 1000,
      };
      const isRightIn = (answer, timeMs) =>
        QUESTIONS[question](valuesAt(answer, zeroMs + timeMs), { world, mode, timeMs, query });
      const answer = await gateway.ask(parameters);
      assert.equal(answer.code, 200, answer.error);
      outcomes[answer.outcome] = (outcomes[answer.outcome] ?? 0) + 1;
      const wrong = steps.filter((timeMs) => !isRightIn(answer, timeMs));
      if (wrong.length === 0) return [];
      const ordinary = await gateway.ask({ ...parameters, pushdown: 'false' });
      const avoidable = wrong.filter((timeMs) => isRightIn(ordinary, timeMs));
      const [got, wanted] = [answer, ordinary].map((each) => valuesAt(each, zeroMs + avoidable[0]));
      return avoidable.length > 0
        ? `${mode} ${expression} is [${got}], not [${wanted}], at ${avoidable[0]} and ${avoidable.length - 1} more`
        : [];
    });
    return (await Promise.all(findings)).flat();
  }

  for (const [i, names] of scenariosOf(seeded(Number(FIRST_SEED))).entries()) {
    const seed = 1000 * Number(FIRST_SEED) + i;
    const title = `${names.join(', and ')} (seed ${seed})`;
    if (!title.includes(SCENARIO) || (names.length > 1 && i % COMBINED_SHARE > 0)) continue;
    await t.test(title, async (t) => {
      const random = seeded(seed);
      const world = calmWorld(random, 2);
      for (const name of names) TROUBLES[name](world, random.int(FIRST_MS, LAST_START_MS), random);
      const stored = world.replicas.map((replica) => simulate(random, world, replica));
      const liveMs = random.int(LAST_START_MS, LAST_START_MS + 60_000);
      const wrong = [
        ...(await judge(world, stored, 'range', [FIRST_MS, LAST_MS], AN_HOUR_LATER_MS)),
        ...(await judge(world, stored, 'live', [liveMs, liveMs], liveMs)),
      ];
      // docs/guides/pushdown.md admits to this: `up` is 1 on a replica that has kept less than its peer.
      if (world.replicas.some(({ omissions }) => omissions.length > 0))
        t.diagnostic(`wrong at the limit: ${wrong.length} queries`);
      else assert.ok(wrong.length === 0, wrong.join('\n'));
    });
  }
  t.diagnostic(JSON.stringify(outcomes));
  assert.ok(outcomes.pushed > 0.7 * targets * Object.keys(AGGREGATED).length);
});
