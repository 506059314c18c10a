// Prometheus's PromQL engine asks the gateway about simulated replicas. A wrong answer is avoidable
// if a replica alone gives the right one.
//
// SEEDS=5 runs five rounds of scenarios, and FIRST_SEED names the first round. SCENARIO='A restarts'
// runs only those with that in their name. ONLY_SEED=1031 runs the one with that seed in its name,
// and prints what each replica had stored around the first wrong answer to each question.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LIMITS, OWN_COUNTERS } from '../simulator/limits.ts';
import { isSound, type Moment, QUESTIONS } from '../simulator/questions.ts';
import { describeStored, describeWrong, type Finding } from '../simulator/report.ts';
import { scenariosOf, TROUBLES } from '../simulator/troubles.ts';
import { calmWorld, EPOCH_MS, type Period, simulate, storedBy } from '../simulator/world.ts';
import { startFake } from '../support/fake.ts';
import { startGateway } from '../support/gateway.ts';
import { type Evaluated, oraclePromql } from '../support/oracle.ts';
import { seeded } from '../support/random.ts';

const { SEEDS = 1, FIRST_SEED = 0, SCENARIO = '', ONLY_SEED } = process.env;
const SEEDS_PER_ROUND = 1000;
/** Trouble begins between these times, and questions are asked until the third. */
const [FIRST_MS, LAST_START_MS, LAST_MS] = [330_000, 390_000, 690_000];
const INSTANTS = 15;
const STEP_MS = 1000;
const A_DAY_LATER_MS = 86_400_000;
const EXPRESSIONS = Object.keys(QUESTIONS);

/** Gives a way to look up the answer at each step. */
function bySteps({ series, error }: Evaluated) {
  const steps = new Map<number, number[]>();
  for (const [seconds, value] of (series ?? []).flatMap(({ values }) => values)) {
    const timeMs = Math.round(seconds * 1000) - EPOCH_MS;
    steps.set(timeMs, [...(steps.get(timeMs) ?? []), Number(value)]);
  }
  return (timeMs: number) => ({ values: steps.get(timeMs) ?? [], error });
}

async function judgeWorld(t, evaluate, names: string[], seed: number) {
  const random = seeded(seed);
  const world = calmWorld(random, random.chance(0.25) ? 3 : 2);
  for (const name of names) TROUBLES[name](world, random.int(FIRST_MS, LAST_START_MS), random);
  const stored = world.replicas.map((replica) => simulate(random, world, replica));
  const fakes = await Promise.all(
    stored.map((_, i) => startFake(t, { external: { replica: `r${i}` } })),
  );
  const gateway = await startGateway(t, fakes);
  const responseType = random.pick(['streamed', 'samples']);
  const counts = { answers: 0, steps: 0, stepsWrongAlone: 0 };
  const [wrong, unfair]: Finding[][] = [[], []];

  /** Asks every question in one query from `query[0]` to `query[1]`. */
  async function ask(mode: Moment['mode'], query: Period) {
    const nowMs = mode === 'live' ? query[1] : A_DAY_LATER_MS;
    t.mock.timers.setTime(EPOCH_MS + nowMs);
    for (const [i, { options }] of fakes.entries())
      options.series = storedBy(stored[i], nowMs + (i > 0 ? world.raceMs : 0));
    const [startMs, endMs] = query.map((ms) => EPOCH_MS + ms);
    const stepMs = mode === 'range' ? STEP_MS : 0;
    const put = async (servers: { url: string }[], exprs: string[]) => {
      const queries = servers.flatMap(({ url }) =>
        exprs.map((expr) => ({ url: `${url}/api/v1/read`, expr })),
      );
      const answers = await evaluate(
        queries.map((each) => ({ ...each, responseType, startMs, endMs, stepMs })),
      );
      return answers.map(bySteps);
    };

    const ours = await put([gateway], EXPRESSIONS);
    for (const [i, expr] of EXPRESSIONS.entries()) {
      let controls: ReturnType<typeof bySteps>[] | undefined;
      for (let timeMs = query[0]; timeMs <= query[1]; timeMs += STEP_MS) {
        const moment = { world, mode, timeMs, query };
        const isRight = ({ values, error }) => !error && QUESTIONS[expr](values, moment);
        const answer = ours[i](timeMs);
        counts.answers++;
        // Asking each replica at every instant would triple the length of the run.
        if (mode !== 'range' && isRight(answer)) continue;
        controls ??= await put(fakes, [expr]);
        const alone = controls.map((at) => at(timeMs));
        const verdicts = alone.map(isRight);
        const finding = { ...moment, ...answer, expr, alone };
        if (mode === 'range') {
          counts.steps++;
          if (verdicts.includes(false)) counts.stepsWrongAlone++;
        }
        if (world.replicas.some((replica, n) => !verdicts[n] && isSound(replica, moment)))
          unfair.push(finding);
        if (!isRight(answer) && verdicts.includes(true)) wrong.push(finding);
      }
    }
  }

  for (let i = 0; i < INSTANTS; i++) {
    // Most are early, when the trouble is fresh.
    const timeMs = FIRST_MS + Math.round(random.next() ** 1.5 * (LAST_MS - FIRST_MS));
    await ask('live', [timeMs, timeMs]);
    await ask('past', [timeMs, timeMs]);
  }
  await ask('range', [FIRST_MS, LAST_MS]);
  return { world, stored, responseType, counts, wrong, unfair };
}

function* chosenScenarios() {
  const first = ONLY_SEED ? Math.floor(Number(ONLY_SEED) / SEEDS_PER_ROUND) : Number(FIRST_SEED);
  for (let round = first; round < first + Number(SEEDS); round++) {
    for (const [i, names] of scenariosOf(seeded(round)).entries()) {
      const seed = SEEDS_PER_ROUND * round + i;
      const title = `${names.join(', and ')} (seed ${seed})`;
      if (title.includes(SCENARIO) && seed === Number(ONLY_SEED ?? seed))
        yield { names, seed, title };
    }
  }
}

const limitOf = (finding: Finding) => Object.keys(LIMITS).find((name) => LIMITS[name](finding));

test('no avoidable wrong answer', async (t) => {
  const evaluate = await oraclePromql(t);
  const total = { answers: 0, steps: 0, stepsWrongAlone: 0 };
  const allWrong: Finding[] = [];
  for (const { names, seed, title } of chosenScenarios()) {
    await t.test(title, async (t) => {
      t.mock.timers.enable({ apis: ['Date'] });
      const judged = await judgeWorld(t, evaluate, names, seed);
      const { world, stored, responseType, counts, wrong, unfair } = judged;
      for (const key of Object.keys(total)) total[key] += counts[key];
      allWrong.push(...wrong);
      const report = (heading: string, findings: Finding[]) =>
        [
          `${title}, ${responseType}: ${findings.length} ${heading}`,
          ...describeWrong(findings),
          ...(ONLY_SEED ? describeStored(findings, stored) : []),
          JSON.stringify(world),
        ].join('\n');
      const atLimits = wrong.filter(limitOf);
      const avoidable = wrong.filter((each) => !limitOf(each));
      if (atLimits.length > 0) t.diagnostic(report('at a limit', atLimits));
      assert.ok(unfair.length === 0, report("sound replicas' answers were judged wrong", unfair));
      assert.ok(avoidable.length === 0, report('avoidably wrong', avoidable));
      const needTwo = atLimits.filter((each) => limitOf(each) !== OWN_COUNTERS);
      if (names.length === 1) assert.equal(needTwo.length, 0, 'one trouble alone met a limit');
    });
  }

  const countAt = (limit?: string) => allWrong.filter((each) => limitOf(each) === limit).length;
  const figures = [
    ['Kinds of trouble', Object.keys(TROUBLES).length],
    ['Answers', total.answers],
    ['Of those, steps of range queries', total.steps],
    ['Steps that are wrong on some replica alone', total.stepsWrongAlone],
    ...Object.keys(LIMITS).map((limit) => [`Wrong at the limit "${limit}"`, countAt(limit)]),
    ['Avoidably wrong otherwise', countAt(undefined)],
  ];
  for (const [name, count] of figures) t.diagnostic(`${name}: ${count.toLocaleString('en')}`);
  assert.ok(total.answers > 0, 'no scenario has that name or seed');
  if (!SCENARIO && !ONLY_SEED)
    assert.ok(total.stepsWrongAlone > 0, 'the judges can tell a troubled replica from a sound one');
});
