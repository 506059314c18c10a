// The first few label sets of one replica, as they would appear in a read.

import { BackendError } from '../../backend/errors.ts';
import { readToEnd } from '../../backend/stream/read-to-end.ts';
import { encodeLabels, type Labels } from '../../model/labels.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import { isInScope } from '../plan/scope.ts';
import {
  type ApiRequest,
  callApi,
  isLabelObject,
  outputLabels,
  readOptionsOf,
  type Selectors,
  selectorsOf,
  TRUNCATED,
  tryApi,
} from './backend-api.ts';

/** The memory charged for each byte of a label set, which is held encoded, decoded and as JSON. */
export const BYTES_HELD_PER_BYTE = 6;
/** The versions before 2.51, whose API ignores `limit`. */
const IGNORES_LIMIT = /^2\.(?:[1-4]?\d|50)\./;
/** The chunks of this many series cost less than the labels of all. */
const MAX_STREAMED_SERIES = 100;
const SERIES_BETWEEN_YIELDS = 200;

/** The distinct label sets that the client may see, up to one over its limit. */
class FirstSeries {
  readonly #found = new Map<string, Labels>();
  readonly #request: ApiRequest;

  constructor(request: ApiRequest) {
    this.#request = request;
  }

  get list(): Labels[] {
    return [...this.#found.values()];
  }

  get isFull(): boolean {
    return this.#found.size > this.#request.limit;
  }

  add(labels: Labels): void {
    const { read } = this.#request;
    if (!isInScope(labels, read.options.scope)) return;
    read.lease.add(BYTES_HELD_PER_BYTE * labels.length);
    // A copy, since the original keeps alive the whole reply that it is a view of.
    const copy = Buffer.from(labels);
    this.#found.set(copy.toString('latin1'), copy);
  }
}

export async function firstSeriesOf(replica: ReplicaPlan, request: ApiRequest): Promise<Labels[]> {
  const { identity } = replica.backend;
  // A stream can be left once it has given enough, but a backend streams only series with chunks.
  const withChunks =
    identity?.kind === 'prometheus' &&
    IGNORES_LIMIT.test(identity.version ?? '') &&
    request.limit <= MAX_STREAMED_SERIES &&
    !replica.queries[0].sortAll;
  const selectors = withChunks ? undefined : selectorsOf(replica);
  const listed =
    selectors && (await tryApi(replica, () => fromSeriesApi(replica, request, selectors)));
  return listed ?? fromRead(replica, request, withChunks);
}

async function fromSeriesApi(
  replica: ReplicaPlan,
  request: ApiRequest,
  selectors: Selectors,
): Promise<Labels[]> {
  const asked = request.limit + 1;
  const { data } = await callApi(replica, request, 'series', selectors, asked);
  const stored = data ?? [];
  if (!Array.isArray(stored)) throw notSeries();
  // Replicas that one backend stores become one series, so a cut list may end up under the limit.
  if (stored.length === asked) request.warnings.add(TRUNCATED);
  const first = new FirstSeries(request);
  for (let i = 0; i < stored.length && !first.isFull; i++) {
    if (!isLabelObject(stored[i])) throw notSeries();
    first.add(encodeLabels(outputLabels(stored[i], replica)));
    if ((i + 1) % SERIES_BETWEEN_YIELDS > 0) continue;
    await yieldToScheduler();
    request.read.signal.throwIfAborted();
  }
  return first.list;
}

function notSeries(): BackendError {
  return new BackendError('format', 'sent something other than a list of label sets');
}

async function fromRead(
  { backend, queries }: ReplicaPlan,
  request: ApiRequest,
  withChunks: boolean,
): Promise<Labels[]> {
  const options = readOptionsOf(backend, request);
  const first = new FirstSeries(request);
  const enough = new BackendError('limit', 'has sent enough series', { blameless: true });
  try {
    for (const each of queries) {
      const query = withChunks ? { ...each.query, hints: undefined } : each.query;
      await readToEnd(backend, { ...each, query }, options, ({ labels }) => {
        first.add(labels);
        if (first.isFull) throw enough;
      });
    }
  } catch (error) {
    if (error !== enough) throw error;
  }
  return first.list;
}
