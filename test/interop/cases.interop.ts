// Prometheus's PromQL engine asks the gateway, and each replica alone, about the cases in
// test/simulator/cases.ts. SCENARIO=federates runs only those with that in their name.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { hashSync } from 'bcryptjs';
import { CASES, type Case, type Kind } from '../simulator/cases.ts';
import { EPOCH_MS, storedBy } from '../simulator/world.ts';
import { startFake } from '../support/fake.ts';
import { group, startGateway } from '../support/gateway.ts';
import { type Evaluated, oraclePromql } from '../support/oracle.ts';

/** The kind of each replica, with the leader first. */
const ORDERS = ['AB', 'BA', 'AAB', 'ABB'];
const INSTANTS = 16;
const A_DAY_LATER_S = 86_400;
const PASSWORD = 'secret';
const WEB = { basic_auth_users: { free: hashSync(PASSWORD, 4), bound: hashSync(PASSWORD, 4) } };
const CLIENTS = [{ name: 'bound', basic_auth_user: 'bound', matchers: ['{namespace="ours"}'] }];
const READERS = [
  { user: 'free', responseType: 'streamed' },
  { user: 'bound', responseType: 'samples' },
  { user: 'free', responseType: 'samples' },
  { user: 'bound', responseType: 'streamed' },
];

/** The series of an answer at one time, in order. */
function answerAt({ series, error }: Evaluated, timeS: number) {
  const found = (series ?? []).flatMap(({ metric, values }) => {
    const { __name__ = '', replica, ...labels } = metric;
    const name = `${__name__}{${Object.entries(labels).map((pair) => pair.join('='))}}`;
    return values
      .filter(([seconds]) => seconds === EPOCH_MS / 1000 + timeS)
      .map(([, value]) => ({ name, value: Number(value) }));
  });
  return { error, series: found.sort((a, b) => a.name.localeCompare(b.name)) };
}

type Answer = ReturnType<typeof answerAt>;

const describe = ({ error, series }: Answer) =>
  error?.slice(0, 40) ?? `[${series.map(({ name, value }) => `${name} ${value}`).join(', ')}]`;

/** Replicas that scrape at different times give slightly different rates. */
const isLike = (got: Answer, wanted: Answer, expr: string) =>
  got.series.length === wanted.series.length &&
  wanted.series.every(
    ({ name, value }, i) =>
      got.series[i].name === name &&
      Math.abs(got.series[i].value - value) <= (expr.includes('rate(') ? 0.1 * value : 0),
  );

/** Gives a line for each wrong answer, or for each run of wrong steps in a range query. */
async function judgeCase(
  t,
  evaluate,
  { stored, periodS, questions, staysGone }: Case,
  order: string,
) {
  const kinds = [...order] as Kind[];
  const all = kinds.map((kind, i) => stored(kind, kinds.indexOf(kind) === i ? 0 : 7));
  const fakes = await Promise.all(
    kinds.map((_, i) => startFake(t, { external: { replica: `r${i}` } })),
  );
  const config = { groups: [group('default', fakes)], clients: CLIENTS };
  const gateway = await startGateway(t, config, { web: WEB });
  const exprs = Object.keys(questions);
  const wrong: string[] = [];
  const gone = new Set<string>();
  const everShown = new Set<string>();

  function isRight(expr: string, got: Answer, alone: Answer[]) {
    const right = questions[expr];
    if (got.error) return false;
    if (typeof right === 'number') return got.series.length === 1 && got.series[0].value === right;
    return alone.some((each, i) => right.includes(kinds[i]) && isLike(got, each, expr));
  }

  async function ask(mode: string, [fromS, toS]: number[], readers: typeof READERS) {
    const nowMs = 1000 * (mode === 'live' ? toS : A_DAY_LATER_S);
    t.mock.timers.setTime(EPOCH_MS + nowMs);
    const [startMs, endMs] = [fromS, toS].map((seconds) => EPOCH_MS + 1000 * seconds);
    const times = { startMs, endMs, stepMs: mode === 'range' ? 1000 : 0 };
    const put = (url: string, namespaces: string[], responseType = 'streamed') => {
      for (const [i, { options }] of fakes.entries()) {
        options.series = storedBy(all[i], nowMs).flatMap(({ labels, samples }) =>
          namespaces.map((namespace) => ({ labels: { ...labels, namespace }, samples })),
        );
      }
      return evaluate(
        exprs.map((expr) => ({ url: `${url}/api/v1/read`, responseType, expr, ...times })),
      );
    };
    const controls: Evaluated[][] = [];
    for (const { url } of fakes) controls.push(await put(url, ['ours']));

    for (const { user, responseType } of readers) {
      // For the bound client the replicas also hold a copy of everything that it must not see.
      const namespaces = user === 'bound' ? ['ours', 'theirs'] : ['ours'];
      const url = gateway.url.replace('//', `//${user}:${PASSWORD}@`);
      const answers = await put(url, namespaces, responseType);
      for (const [i, expr] of exprs.entries()) {
        const asked = `${mode}, ${user}, ${responseType}: ${expr}`;
        let first: string | undefined;
        for (let timeS = fromS; timeS <= toS; timeS++) {
          const got = answerAt(answers[i], timeS);
          const alone = controls.map((each) => answerAt(each[i], timeS));
          assert.deepEqual(
            alone.flatMap(({ error }) => error ?? []),
            [],
            'a replica alone failed',
          );
          const isEmpty = got.series.length === 0;
          const isBack = staysGone && !isEmpty && gone.has(asked);
          (isEmpty ? gone : everShown).add(isEmpty ? asked : expr);
          if (!isBack && isRight(expr, got, alone)) {
            first = undefined;
          } else if (first) {
            wrong[wrong.length - 1] = `${first} (wrong until ${timeS} s)`;
          } else {
            const theirs = alone.map((each, n) => `${kinds[n]} ${describe(each)}`).join(', ');
            first = `${asked} at ${timeS} s: ${isBack ? 'is back: ' : ''}gateway ${describe(got)}, ${theirs}`;
            wrong.push(first);
          }
        }
      }
    }
  }

  for (let i = 0; i <= INSTANTS; i++) {
    const timeS = Math.round(periodS[0] + (i * (periodS[1] - periodS[0])) / INSTANTS);
    // The readers take turns, in pairs, to keep the run short.
    const readers = i % 2 === 0 ? READERS.slice(0, 2) : READERS.slice(2);
    await ask('live', [timeS, timeS], readers);
    await ask('past', [timeS, timeS], readers);
  }
  await ask('range', periodS, READERS);
  const empty = exprs.filter((expr) => !everShown.has(expr));
  return [...wrong, ...empty.map((expr) => `${expr} never has an answer`)];
}

test('the gateway hides nothing that a replica has', async (t) => {
  const evaluate = await oraclePromql(t);
  const names = Object.keys(CASES).filter((name) => name.includes(process.env.SCENARIO ?? ''));
  assert.ok(names.length > 0, 'no case has that name');
  for (const name of names) {
    for (const order of ORDERS) {
      await t.test(`${name} (replicas ${order})`, async (t) => {
        t.mock.timers.enable({ apis: ['Date'] });
        const wrong = await judgeCase(t, evaluate, CASES[name], order);
        assert.ok(wrong.length === 0, wrong.join('\n'));
      });
    }
  }
});
