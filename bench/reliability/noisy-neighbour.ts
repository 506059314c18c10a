// What one client's flood of heavy queries does to another client's small query.
import { setTimeout as sleep } from 'node:timers/promises';
import { api } from '../../test/support/api.ts';
import { floats, manySeries } from '../../test/support/fake.ts';
import { group } from '../../test/support/gateway.ts';
import { eventually } from '../../test/support/net.ts';
import { startPrometheus } from '../../test/support/prometheus.ts';
import { serveWithReader } from '../../test/support/reader.ts';
import { within } from '../within.ts';

/** Three hours at 15 s. */
const SAMPLES = 720;
const END = String(15 * (SAMPLES - 1));
const HEAVY_SERIES = 1000;
const SMALL_SERIES = 10;
const HEAVY = { query: 'count(rate(m[5m]))', start: '300', end: END, step: '15' };
const SMALL = { query: 'count(rate(small[5m]))', time: END };
const FLOODERS = 20;
const WARM_UP_QUERIES = 200;
const PAUSE_MS = 20;
const MOST_SLOWDOWN = 3;

const as = (name: string) => ({ headers: { authorization: `Bearer ${name}` } });
const round = (value: number) => Number(value.toFixed(1));

/** Each query follows a pause after the answer to the one before. */
async function latenciesOf(url: string, count: number) {
  const all: number[] = [];
  while (all.length < count) {
    const startedMs = performance.now();
    const { data, error } = await api(url, 'query', SMALL, as('quiet'));
    all.push(performance.now() - startedMs);
    if (data?.result[0]?.value[1] !== String(SMALL_SERIES)) throw new Error(`small: ${error}`);
    await sleep(PAUSE_MS);
  }
  all.sort((a, b) => a - b);
  const quantile = (q: number) => round(all[Math.ceil(q * count) - 1]);
  return { p50Ms: quantile(0.5), p99Ms: quantile(0.99) };
}

/** Keeps `FLOODERS` heavy queries open until it is stopped. */
function startFlood(url: string) {
  const counts = { answered: 0, failed: 0 };
  const abort = new AbortController();
  const init = { ...as('noisy'), signal: abort.signal };
  const loops = Array.from({ length: FLOODERS }, async () => {
    while (!abort.signal.aborted) {
      const answer = await api(url, 'query_range', HEAVY, init).catch(() => undefined);
      if (answer?.data?.result[0]?.values.at(-1)[1] === String(HEAVY_SERIES)) counts.answered++;
      else if (!abort.signal.aborted) counts.failed++;
    }
  });
  const stop = () => {
    abort.abort();
    return Promise.all(loops);
  };
  return { counts, stop };
}

/** The small query is measured beside the flood once each of the flood's first queries has ended. */
export function noisyNeighbour(queries: number) {
  return within(async (scope) => {
    const small = Array.from({ length: SMALL_SERIES }, (_, i) =>
      floats({ __name__: 'small', i: String(i) }, SAMPLES),
    );
    const series = [...manySeries(HEAVY_SERIES, SAMPLES), ...small];
    const replicas = await Promise.all(
      ['a', 'b'].map((replica) => startPrometheus(scope, { external: { replica } })),
    );
    await Promise.all(replicas.map(({ write }) => write(series)));
    const clients = ['noisy', 'quiet'].map((name) => ({ name, bearer_token: name }));
    const { url } = await serveWithReader(scope, { groups: [group('pair', replicas)], clients });

    await latenciesOf(url, WARM_UP_QUERIES);
    const alone = await latenciesOf(url, queries);
    const { counts, stop } = startFlood(url);
    scope.after(stop);
    const atOnset = [];
    await eventually(
      'the first heavy queries to end',
      async () => {
        atOnset.push((await latenciesOf(url, 1)).p99Ms);
        return counts.answered + counts.failed >= FLOODERS;
      },
      300_000,
    );
    const [startedMs, answeredBefore] = [performance.now(), counts.answered];
    const beside = await latenciesOf(url, queries);
    const seconds = (performance.now() - startedMs) / 1000;
    const slowdown = beside.p99Ms / alone.p99Ms;
    return {
      alone,
      beside,
      slowdown: round(slowdown),
      worstAtOnsetMs: Math.max(...atOnset),
      heavyPerSecond: round((counts.answered - answeredBefore) / seconds),
      heavyFailed: counts.failed,
      meetsTarget: slowdown <= MOST_SLOWDOWN,
      right: counts.failed === 0 && counts.answered > answeredBefore,
    };
  });
}
