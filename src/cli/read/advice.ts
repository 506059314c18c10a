// Asks the endpoint's JSON API why an answer is empty, or lacks a label that was matched on.

import { type ApiAnswer, HttpClient, stringsOf } from '../../backend/client/http-client.ts';
import type { Target } from '../../backend/client/target.ts';
import { BackendError } from '../../backend/errors.ts';
import { READ_PATH } from '../../config/types.ts';
import { externalLabelsOf, GATEWAY_HEADER, valuesRoute } from '../../fleet/identity.ts';
import { formatName, type LabelMap, METRIC_NAME } from '../../model/labels.ts';
import { formatMatcher, formatSelector, type Matcher, matches } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { intersect } from '../../model/time.ts';
import {
  describeReplicaLabel,
  findUnmatched,
  LACKS_GROUPS,
  type LabelLookup,
  LOOKUP_TIMEOUT_MS,
} from '../../read/diagnosis.ts';
import { ANY_METRIC, NANOSECOND_RANGE } from '../../read/plan/backend-queries.ts';
import { PARTIAL_HEADER } from '../../wire/frames.ts';

const MAX_REPLICA_VALUES = 100;

export interface Answer {
  readonly isEmpty: boolean;
  /** The labels that the query matches on, and that no series of the answer has. */
  readonly unseen: ReadonlySet<string>;
}

type Call = (route: string, parameters?: Record<string, string>) => Promise<ApiAnswer>;

/** Yields nothing where the API is missing, closed or slow: the answer stands without advice. */
export async function* adviseOn(
  target: Target,
  query: Query,
  answer: Answer,
  timeoutMs: number,
): AsyncGenerator<string> {
  const { pathname, searchParams } = new URL(target.origin + target.readPath);
  // Beside a read path of another form, there is no telling where the API is.
  if (answer.unseen.size === 0 || !pathname.endsWith(READ_PATH)) return;
  const client = new HttpClient(target);
  const endMs = performance.now() + Math.min(timeoutMs, LOOKUP_TIMEOUT_MS);
  const call: Call = (route, parameters) => {
    const search = new URLSearchParams({ ...Object.fromEntries(searchParams), ...parameters });
    return client.api(`${route}?${search}`, { timeoutMs: Math.max(1, endMs - performance.now()) });
  };
  try {
    const config = await call('status/config').catch(() => undefined);
    if (config?.headers[GATEWAY_HEADER]) yield* adviseOnGateway(call, query, answer);
    else if (answer.isEmpty)
      yield* adviseOnServer(call, query, config ? externalLabelsOf(config) : new Map());
  } catch (error) {
    if (!(error instanceof BackendError)) throw error;
  } finally {
    client.close();
  }
}

async function* adviseOnGateway(call: Call, query: Query, answer: Answer): AsyncGenerator<string> {
  let isPartial = false;
  const merged = lookupOf(async (route, parameters) => {
    const reply = await call(route, parameters);
    isPartial ||= PARTIAL_HEADER in reply.headers;
    return reply;
  }, query);
  const apart = lookupOf(call, query, { dedup: 'false' });
  const metric = query.matchers.filter(({ name }) => name === METRIC_NAME);
  const [kept, all] = await Promise.all(
    [merged, apart].map((lookup) => lookup(undefined, metric, Infinity)),
  );
  const replicaLabels = all.filter((name) => answer.unseen.has(name) && !kept.includes(name));
  for (const name of replicaLabels) {
    const note = describeReplicaLabel(name, await apart(name, metric, MAX_REPLICA_VALUES));
    yield `${note} To select by it, add --dedup=false, which sends ?dedup=false.`;
  }
  const others = query.matchers.filter(({ name }) => !replicaLabels.includes(name));
  const unmatched = answer.isEmpty && (await findUnmatched(others, merged));
  if (unmatched) yield isPartial ? `${unmatched} ${LACKS_GROUPS}` : unmatched;
}

/** Prometheus leaves its external labels out of its label API, but not out of remote read. */
async function* adviseOnServer(
  call: Call,
  query: Query,
  external: LabelMap,
): AsyncGenerator<string> {
  const stored = lookupOf(call, query);
  const asStored = (matcher: Matcher): Matcher =>
    matcher.op === '=' && external.get(matcher.name) === matcher.value
      ? { ...matcher, value: '' }
      : matcher;
  const unmatched = await findUnmatched(query.matchers, async (name, matchers, limit) => {
    const found = await stored(name, matchers.map(asStored), limit);
    if (name !== undefined) return [...new Set([...found, external.get(name) ?? []].flat())];
    return found.length > 0 ? [...new Set([...found, ...external.keys()])] : [];
  });
  if (!unmatched) return;
  yield unmatched;
  for (const matcher of query.matchers) {
    const { name, op } = matcher;
    const value = external.get(name);
    if (value === undefined || op === '=' || !matches(matcher, value) || matches(matcher, ''))
      continue;
    const equal = formatMatcher({ name, op: '=', value });
    yield `${formatName(name)} is an external label, which Prometheus matches only as ${equal}.`;
  }
}

function lookupOf(call: Call, { range }: Query, extra: Record<string, string> = {}): LabelLookup {
  const { startMs, endMs } = intersect(range, NANOSECOND_RANGE);
  return async (name, matchers, limit) => {
    // The API refuses a selector whose matchers all take the empty string.
    const takesAll = matchers.every((matcher) => matches(matcher, ''));
    const selector = formatSelector(takesAll ? [...matchers, ANY_METRIC] : matchers);
    const answer = await call(name === undefined ? 'labels' : valuesRoute(name), {
      start: String(startMs / 1000),
      end: String(endMs / 1000),
      ...(matchers.length > 0 && { 'match[]': selector }),
      ...(limit < Infinity && { limit: String(limit + 1) }),
      ...extra,
    });
    return stringsOf(answer);
  };
}
