// Label sets for the JSON API, as they would appear in a read.

import { BackendError } from '../../backend/errors.ts';
import { compareLabels, encodeLabels, type Labels } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { isEmpty } from '../../model/time.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import { fleetQuerier } from '../compose.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import { isEcho, isInScope } from '../plan/resolved-query.ts';
import { selectSeries } from '../querier.ts';
import type { RequestContext } from '../request.ts';
import {
  callApi,
  isLabelObject,
  type LimitedCall,
  outputLabels,
  type Selectors,
  selectorsOf,
  seriesOf,
  TRUNCATED,
  tryApi,
} from './backend-api.ts';

/** The memory of the objects around a label set's bytes. */
const SERIES_BYTES = 160;
/** The versions before 2.51, whose API ignores `limit`. */
const IGNORES_LIMIT = /^2\.(?:[1-4]?\d|50)\./;
/** The chunks of this many series cost less than the labels of all. */
const MAX_STREAMED_SERIES = 100;
const SERIES_BETWEEN_YIELDS = 200;

/** The label sets that match any of the queries, in order. It may stop once there are over `limit`. */
export async function findSeries(
  request: RequestContext,
  queries: readonly Query[],
  limit: number,
  warnings: Set<string>,
): Promise<Labels[]> {
  const lists: Labels[][] = [];
  const most = request.clientLimits?.series ?? request.config.limits.series;
  const isLimited = limit <= most && limit < Infinity;
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    lists.push(
      await (isLimited ? firstSeries(request, query, limit, warnings) : allSeries(request, query)),
    );
  }
  const found = lists.flat().sort(compareLabels);
  const distinct = found.filter(
    (labels, i) => i === 0 || compareLabels(found[i - 1], labels) !== 0,
  );
  if (isLimited) request.report.stats.series = Math.min(distinct.length, limit);
  return distinct;
}

/** Passes the limit on to each replica, which remote read has no field for. */
async function firstSeries(
  request: RequestContext,
  query: Query,
  limit: number,
  warnings: Set<string>,
): Promise<Labels[]> {
  if (isEcho(query, request.fleet)) return [];
  const answers = await fleetQuerier.ask(query, request, {
    send: (replica, signal) => firstSeriesOf(replica, { request, limit, warnings, signal }),
    isEmpty: (series) => series.length === 0,
  });
  return answers.flatMap(({ value }) => value);
}

async function allSeries(request: RequestContext, query: Query): Promise<Labels[]> {
  const found: Labels[] = [];
  for await (const batch of selectSeries(fleetQuerier, query, request)) {
    for (const { labels } of batch) found.push(hold(labels, request));
  }
  return found;
}

/** A copy, since the original keeps alive the whole reply that it is a view of. */
function hold(labels: Labels, { lease }: RequestContext): Buffer {
  // Twice, for the JSON that is made of it.
  lease.add(SERIES_BYTES + 2 * labels.length);
  return Buffer.from(labels);
}

/** The distinct label sets that the client may see, up to one over its limit. */
class FirstSeries {
  readonly #found = new Map<string, Labels>();
  readonly #call: LimitedCall;

  constructor(call: LimitedCall) {
    this.#call = call;
  }

  get list(): Labels[] {
    return [...this.#found.values()];
  }

  get isFull(): boolean {
    return this.#found.size > this.#call.limit;
  }

  add(labels: Labels): void {
    const { request } = this.#call;
    if (!isInScope(labels, request.scope)) return;
    const copy = hold(labels, request);
    this.#found.set(copy.toString('latin1'), copy);
  }
}

export async function firstSeriesOf(replica: ReplicaPlan, call: LimitedCall): Promise<Labels[]> {
  const { identity } = replica.backend;
  // A stream can be left once it has given enough, but a backend streams only series with chunks.
  const withChunks =
    identity?.kind === 'prometheus' &&
    IGNORES_LIMIT.test(identity.version ?? '') &&
    call.limit <= MAX_STREAMED_SERIES &&
    !replica.queries[0].sortAll;
  const selectors = withChunks ? undefined : selectorsOf(replica);
  const listed =
    selectors && (await tryApi(replica, () => fromSeriesApi(replica, call, selectors)));
  return listed ?? fromRead(replica, call, withChunks);
}

async function fromSeriesApi(
  replica: ReplicaPlan,
  call: LimitedCall,
  selectors: Selectors,
): Promise<Labels[]> {
  const asked = call.limit + 1;
  const { data } = await callApi(replica, call, 'series', selectors, asked);
  const stored = data ?? [];
  if (!Array.isArray(stored)) throw notSeries();
  // Replicas that one backend stores become one series, so a cut list may end up under the limit.
  if (stored.length === asked) call.warnings.add(TRUNCATED);
  const first = new FirstSeries(call);
  for (let i = 0; i < stored.length && !first.isFull; i++) {
    if (!isLabelObject(stored[i])) throw notSeries();
    first.add(encodeLabels(outputLabels(stored[i], replica)));
    if ((i + 1) % SERIES_BETWEEN_YIELDS > 0) continue;
    await yieldToScheduler();
    call.request.signal.throwIfAborted();
  }
  return first.list;
}

function notSeries(): BackendError {
  return new BackendError('format', 'sent something other than a list of label sets');
}

async function fromRead(
  replica: ReplicaPlan,
  call: LimitedCall,
  withChunks: boolean,
): Promise<Labels[]> {
  const first = new FirstSeries(call);
  const queries = replica.queries.map((each) =>
    withChunks ? { ...each, query: { ...each.query, hints: undefined } } : each,
  );
  for await (const batch of seriesOf({ ...replica, queries }, call)) {
    for (const { labels } of batch) if (!first.isFull) first.add(labels);
    if (first.isFull) break;
  }
  return first.list;
}
