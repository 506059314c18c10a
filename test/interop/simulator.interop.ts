// Prometheus's PromQL engine asks the gateway about simulated replicas. A wrong answer is avoidable
// if a replica alone gives the right one. SEEDS lengthens the run, and FIRST_SEED moves it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LIMITS } from '../simulator/limits.ts';
import { QUESTIONS } from '../simulator/questions.ts';
import { OF_A_REPLICA, OF_THE_SET_UP, OF_THE_TARGET, OF_TIMING } from '../simulator/troubles.ts';
import { calmWorld, EPOCH_MS, simulate, storedBy } from '../simulator/world.ts';
import { startFake } from '../support/fake.ts';
import { startGateway } from '../support/gateway.ts';
import { oraclePromql } from '../support/oracle.ts';
import { seeded } from '../support/random.ts';

const SEEDS = Number(process.env.SEEDS ?? 1);
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 0);
const COMBINATIONS = 40;
/** Trouble begins between these times, and questions are asked until the third. */
const [FIRST_MS, LAST_START_MS, LAST_MS] = [330_000, 390_000, 690_000];
const INSTANTS = 16;
const STEP_MS = 1000;
const A_DAY_LATER_MS = 86_400_000;
const EXPRESSIONS = Object.keys(QUESTIONS);
const ALL = { ...OF_THE_TARGET, ...OF_A_REPLICA, ...OF_TIMING, ...OF_THE_SET_UP };

/** The values at each step, or nothing for all of them if the query failed. */
function valuesAt({ series, error }, timeMs: number) {
  if (error) return undefined;
  const isThen = ([seconds]) => Math.round(seconds * 1000) === EPOCH_MS + timeMs;
  return (series ?? []).flatMap(({ values }) => values.filter(isThen).map(([, v]) => Number(v)));
}

async function judgeWorld(t, evaluate, names: string[], seed: number) {
  const random = seeded(seed);
  const world = calmWorld(random, random.chance(0.25) ? 3 : 2);
  for (const name of names) ALL[name](world, random.int(FIRST_MS, LAST_START_MS), random);
  let nowMs = 0;
  const fakes = await Promise.all(
    world.replicas.map((replica, i) => {
      const stored = simulate(random, world, replica);
      // PromQL always sends hints, so a read without them is the gateway's own.
      const seriesFor = ({ hints }) => storedBy(stored, nowMs + (hints ? 0 : world.raceMs));
      return startFake(t, { external: { replica: `r${i}` }, seriesFor });
    }),
  );
  const gateway = await startGateway(t, fakes);
  const responseType = random.pick(['streamed', 'samples']);
  const score = { answers: 0, wrongAlone: 0, atLimits: 0, avoidable: [] as string[] };

  /** Asks every question in one query from `query[0]` to `query[1]`, at the time `atMs`. */
  async function ask(mode: string, query: [number, number], atMs: number) {
    nowMs = atMs;
    t.mock.timers.setTime(EPOCH_MS + atMs);
    const [startMs, endMs] = query.map((ms) => EPOCH_MS + ms);
    const stepMs = startMs === endMs ? 0 : STEP_MS;
    const put = (servers) =>
      evaluate(
        servers.flatMap(({ url }) =>
          EXPRESSIONS.map((expr) => ({
            ...{ url: `${url}/api/v1/read`, responseType },
            ...{ expr, startMs, endMs, stepMs },
          })),
        ),
      );
    const ours = await put([gateway]);
    let controls = stepMs > 0 ? await put(fakes) : undefined;
    for (const [i, expr] of EXPRESSIONS.entries()) {
      for (let timeMs = query[0]; timeMs <= query[1]; timeMs += STEP_MS) {
        const isRight = (answer) => {
          const values = valuesAt(answer, timeMs);
          return values !== undefined && QUESTIONS[expr](values, { world, timeMs, query });
        };
        const alone = () => fakes.map((_, n) => controls[n * EXPRESSIONS.length + i]);
        score.answers++;
        if (controls && !alone().every(isRight)) score.wrongAlone++;
        if (isRight(ours[i])) continue;
        controls ??= await put(fakes);
        if (!alone().some(isRight)) continue;
        const wrong = { world, expr, mode, timeMs, values: valuesAt(ours[i], timeMs) };
        if (Object.values(LIMITS).some((isAtLimit) => isAtLimit(wrong))) {
          score.atLimits++;
          continue;
        }
        const [got, ...theirs] = [ours[i], ...alone()].map(
          (answer) => answer.error?.slice(0, 30) ?? `[${valuesAt(answer, timeMs)}]`,
        );
        score.avoidable.push(`${mode} at ${timeMs}: ${expr} is ${got}; alone ${theirs.join(' ')}`);
      }
    }
  }

  for (let i = 0; i < INSTANTS; i++) {
    // Most are early, when the trouble is fresh.
    const timeMs = FIRST_MS + Math.round(random.next() ** 1.5 * (LAST_MS - FIRST_MS));
    await ask('live', [timeMs, timeMs], timeMs);
    await ask('past', [timeMs, timeMs], A_DAY_LATER_MS);
  }
  await ask('range', [FIRST_MS, LAST_MS], A_DAY_LATER_MS);
  return { ...score, world };
}

test('no avoidable wrong answer', async (t) => {
  const evaluate = await oraclePromql(t);
  const total = { answers: 0, wrongAlone: 0, atLimits: 0, avoidable: 0 };
  for (let round = FIRST_SEED; round < FIRST_SEED + SEEDS; round++) {
    const random = seeded(round);
    const combination = () =>
      [OF_THE_TARGET, OF_A_REPLICA, OF_TIMING].map((kinds) => random.pick(Object.keys(kinds)));
    const cases = [
      ...Object.keys(ALL).map((name) => [name]),
      ...Array.from({ length: COMBINATIONS }, combination),
    ];
    for (const [i, names] of cases.entries()) {
      const seed = 1000 * round + i;
      if (process.env.ONLY_SEED && seed !== Number(process.env.ONLY_SEED)) continue;
      await t.test(`${names.join(', and ')} (seed ${seed})`, async (t) => {
        t.mock.timers.enable({ apis: ['Date'] });
        const { answers, wrongAlone, atLimits, avoidable, world } = await judgeWorld(
          t,
          evaluate,
          names,
          seed,
        );
        total.answers += answers;
        total.wrongAlone += wrongAlone;
        total.atLimits += atLimits;
        total.avoidable += avoidable.length;
        const report = [`${avoidable.length} avoidable`, ...avoidable.slice(0, 5)];
        assert.equal(avoidable.length, 0, [...report, JSON.stringify(world)].join('\n'));
        if (names.length === 1) assert.equal(atLimits, 0, 'one trouble alone meets no limit');
      });
    }
  }
  t.diagnostic(JSON.stringify(total));
  assert.ok(total.wrongAlone > 0, 'the questions can tell a troubled replica from a sound one');
});
