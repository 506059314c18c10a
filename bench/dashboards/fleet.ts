// Two real pairs whose data reaches the present, and the ways to ask them PromQL.
import assert from 'node:assert/strict';
import { eventually, type Scope } from '../../test/support/net.ts';
import { PROMETHEUS } from '../../test/support/prometheus.ts';
import { PROMXY, startPromweave, startPromxy } from '../speed/contenders.ts';
import { type Server, startFleet } from '../speed/data.ts';
import { START_MS } from '../speed/scrapes.ts';
import type { Dataset } from '../speed/workloads.ts';

const MINUTE_MS = 60_000;
/** The data goes on while the benchmark runs. Prometheus 3 refuses samples over ten minutes ahead. */
const AHEAD_MS = 9 * MINUTE_MS;
/** The first step of a graph has a full window. */
const BEFORE_MS = 6 * MINUTE_MS;

export interface Fleet {
  /** In pairs, with the leader first. */
  readonly replicas: readonly Server[];
  readonly graphMs: number;
  readonly endMs: number;
}

export interface Contender {
  readonly name: 'pushdown' | 'no pushdown' | 'leaders' | 'promxy';
  /** Each is asked, and their answers are added up. */
  readonly urls: readonly string[];
  /** Unset where the replicas do all the work. */
  readonly pid?: number;
}

/** The newest minutes cost pushdown the most, as it cannot remember their gaps. So the data is of today. */
export async function startPairs(
  scope: Scope,
  series: number,
  graphMs: number,
  trouble?: Dataset['trouble'],
): Promise<Fleet> {
  const endMs = Math.floor(Date.now() / MINUTE_MS) * MINUTE_MS + AHEAD_MS;
  const rangeMs = BEFORE_MS + graphMs + AHEAD_MS;
  const shiftMs = endMs - rangeMs - START_MS;
  const data = { series, rangeMs, pairs: 2, jobs: 5, trouble, shiftMs };
  return { replicas: await startFleet(scope, data), graphMs, endMs };
}

export async function startGateway(
  scope: Scope,
  { replicas }: Fleet,
  name: 'pushdown' | 'no pushdown',
): Promise<Contender> {
  const { url, pid } = await startPromweave(
    scope,
    replicas.map((replica) => replica.url),
    [`--query.prometheus=${PROMETHEUS}`, ...(name === 'pushdown' ? ['--query.pushdown'] : [])],
  );
  for (const route of ['/-/ready', '/api/v1/query?query=1'])
    await eventually('the reader', async () => (await fetch(url + route)).ok, 2 * MINUTE_MS);
  return { name, urls: [url], pid };
}

export async function startContenders(scope: Scope, fleet: Fleet): Promise<Contender[]> {
  const urls = fleet.replicas.map(({ url }) => url);
  const pairs = [urls.slice(0, 2), urls.slice(2)];
  const contenders: Contender[] = [
    await startGateway(scope, fleet, 'no pushdown'),
    await startGateway(scope, fleet, 'pushdown'),
    { name: 'leaders', urls: pairs.map(([leader]) => leader) },
  ];
  if (!PROMXY) return contenders;
  // The query API adds no external labels, without which it would take the pairs for copies.
  const { url, pid } = await startPromxy(scope, pairs, (i) => ({ labels: { cluster: `c${i}` } }));
  return [...contenders, { name: 'promxy', urls: [url], pid }];
}

/** Throws if a query took the ordinary path, as the figures would then be of something else. */
export async function checkPushed({ urls: [url] }: Contender) {
  const metrics = await (await fetch(`${url}/metrics`)).text();
  const outcomes = metrics.matchAll(/^promweave_pushdown_queries_total\{outcome="(\w+)"\} [1-9]/gm);
  // `no_aggregation` is the query that waits for the reader.
  const seen = Array.from(outcomes, ([, name]) => name).filter((name) => name !== 'no_aggregation');
  assert.deepEqual(seen, ['pushed']);
}
