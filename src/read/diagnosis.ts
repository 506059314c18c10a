// Explains an empty answer. `diagnoseEmpty` uses only the plan, so it is cheap enough for every read.
// `diagnoseGateway` asks a label API, for a person who is waiting: on the status page, or at
// `promweave read`, which gets there through `diagnoseRemote`.
import { distance } from 'fastest-levenshtein';
import { type ApiAnswer, HttpClient, stringsOf } from '../backend/client/http-client.ts';
import type { Target } from '../backend/client/target.ts';
import { BackendError } from '../backend/errors.ts';
import { READ_PATH } from '../config/types.ts';
import type { Backend } from '../fleet/backend.ts';
import { externalLabelsOf, GATEWAY_HEADER, valuesRoute } from '../fleet/identity.ts';
import { shorten } from '../model/format.ts';
import { formatName, HOP_LABEL, type LabelMap, METRIC_NAME } from '../model/labels.ts';
import { formatMatcher, formatSelector, type Matcher, matches } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import { intersect } from '../model/time.ts';
import { PARTIAL_HEADER } from '../wire/frames.ts';
import { NANOSECOND_RANGE, nonEmpty } from './plan/backend-queries.ts';
import { type Plan, prunedBackends, prunedSets } from './plan/plan.ts';

const CLIENT_ADVICE =
  " If it is one of the client's own external labels, set filter_external_labels: false in its " +
  'remote_read block, or list the label under ignore_matchers.';

/**
 * The likely cause of an empty answer, where one stands out. A selector
 * that was typed into Explain has no remote_read client to advise on.
 */
export function diagnoseEmpty(plan: Plan, isTyped: boolean): string | undefined {
  const { resolved, sets } = plan;
  const advice = isTyped ? '' : CLIENT_ADVICE;
  const queried = sets.flatMap(({ replicas }) => replicas.map(({ backend }) => backend));
  const backends = queried.length > 0 ? queried : prunedBackends(plan);
  const lacks = (backend: Backend, name: string): boolean =>
    !backend.labels.has(name) && backend.identity?.stored?.names?.has(name) === false;
  const suspects = resolved.query.matchers.filter(
    ({ name, op, value }) => op === '=' && value !== '' && ![METRIC_NAME, HOP_LABEL].includes(name),
  );
  const list = (matchers: typeof suspects): string =>
    shorten(matchers.map(formatMatcher).join(', '), 200);

  if (backends.length > 0) {
    const unknown = suspects.filter(({ name }) =>
      backends.every((backend) => lacks(backend, name)),
    );
    if (unknown.length > 0)
      return `No backend has a label for the matcher ${list(unknown)}.${advice}`;
    const foreign = suspects.filter(({ name, value }) =>
      backends.every(({ labels }) => labels.has(name) && labels.get(name) !== value),
    );
    if (foreign.length > 0) {
      const [{ name, value }] = foreign;
      const values = new Set(backends.map(({ labels }) => labels.get(name) ?? ''));
      const known = `Values of ${formatName(name)}: ${listNearest([...values], value)}.`;
      return `No backend has the external label ${list(foreign)}. ${known}${advice}`;
    }
  }
  const [pruned] = sets.length === 0 ? prunedSets(plan) : [];
  if (pruned) return `No set was asked: ${pruned.name} was pruned as ${pruned.reason}.`;
  // Without a label API the cause is unknown, but Prometheus puts its external labels last.
  const last = suspects.at(-1);
  if (
    last &&
    backends.every(({ identity, labels }) => !identity?.stored?.names && !labels.has(last.name))
  ) {
    return `The matcher ${list([last])} may be the cause.${advice}`;
  }
  return undefined;
}

/** For all the lookups of one selector together. */
export const LOOKUP_TIMEOUT_MS = 5000;
const LACKS_GROUPS = 'An optional group is missing, and may have more.';
const MAX_TRIED_MATCHERS = 10;
const MAX_COMPARED = 10_000;
const MAX_LISTED = 10;
const MAX_TEXT_LENGTH = 100;

/**
 * The values of a label, or without a name the label names, of the series in the query's range
 * that the matchers select. It may stop once it has more than `limit`.
 */
export type LabelLookup = (
  name: string | undefined,
  matchers: readonly Matcher[],
  limit: number,
) => Promise<readonly string[]>;

/**
 * Adds one matcher at a time until no series is left. For `up{job="node", dc="nope"}` it finds that
 * `up{job="node"}` has series, and lists their values of dc. Gives undefined if every step has series.
 */
async function findUnmatched(
  matchers: readonly Matcher[],
  lookup: LabelLookup,
): Promise<string | undefined> {
  // The narrowest go first, which keeps the lookups cheap.
  const rank = (matcher: Matcher): number =>
    2 * Number(matches(matcher, '')) + Number(matcher.name !== METRIC_NAME);
  const matching: Matcher[] = [];
  for (const matcher of matchers.toSorted((a, b) => rank(a) - rank(b))) {
    if (matching.length === MAX_TRIED_MATCHERS) break;
    const found = await lookup(METRIC_NAME, [...matching, matcher], 1);
    if (found.length === 0) return describeUnmatched(matcher, matching, lookup);
    matching.push(matcher);
  }
  return undefined;
}

async function describeUnmatched(
  matcher: Matcher,
  matching: readonly Matcher[],
  lookup: LabelLookup,
): Promise<string> {
  const label = formatName(shorten(matcher.name, MAX_TEXT_LENGTH));
  const none = `No series${matching.length > 0 ? ` of ${describeSelector(matching)}` : ''}`;
  const values = await lookup(matcher.name, matching, MAX_COMPARED);
  if (values.length === 0) {
    const names = await lookup(undefined, matching, MAX_COMPARED);
    if (names.length === 0) return 'There are no series at all in this range.';
    const others = names.filter((name) => name !== METRIC_NAME);
    const known = others.length > 0 ? ` Labels: ${listNearest(others, matcher.name)}.` : '';
    return `${none} has the label ${label}.${known}`;
  }
  const typed = shorten(formatMatcher(matcher), 2 * MAX_TEXT_LENGTH);
  const known = listNearest(values, matcher.value);
  if (matcher.name === METRIC_NAME) return `${none} has ${typed}. Metric names: ${known}.`;
  return `${none} has ${typed}. Values of ${label}: ${known}.`;
}

function describeSelector(matchers: readonly Matcher[]): string {
  const [{ name, op, value }, ...rest] = matchers;
  const hasLeadingName = name === METRIC_NAME && op === '=' && /^[a-z_:][\w:]*$/i.test(value);
  const text = hasLeadingName
    ? value + (rest.length > 0 ? formatSelector(rest) : '')
    : formatSelector(matchers);
  return shorten(text, 2 * MAX_TEXT_LENGTH);
}

function describeReplicaLabel(name: string, values: readonly string[]): string {
  return (
    `${formatName(name)} is a replica label, with the values ${listNearest(values, '')}. ` +
    'Merged series do not have it, so a matcher on it can at most pick the leader.'
  );
}

/** A few of the texts, in quotes, with those most like `typed` first. */
function listNearest(texts: readonly string[], typed: string): string {
  const plain = (text: string): string => text.slice(0, MAX_TEXT_LENGTH).toLowerCase();
  const wanted = plain(typed);
  // A text that contains all that was typed is nearer than its extra letters make it.
  const scoreOf = (text: string): number =>
    distance(text, wanted) / (text.includes(wanted) ? MAX_TEXT_LENGTH : 1);
  const listed = texts
    .slice(0, MAX_COMPARED)
    .map((text) => ({ text, score: wanted ? scoreOf(plain(text)) : 0 }))
    .sort((a, b) => a.score - b.score)
    .slice(0, MAX_LISTED)
    .map(({ text }) => JSON.stringify(shorten(text, MAX_TEXT_LENGTH)))
    .join(', ');
  if (texts.length > MAX_COMPARED) return `${listed} and thousands more`;
  return texts.length > MAX_LISTED ? `${listed} and ${texts.length - MAX_LISTED} more` : listed;
}

const MAX_REPLICA_VALUES = 100;

interface Answer {
  readonly isEmpty: boolean;
  /** The labels that the query matches on, and that no series of the answer has. */
  readonly unseen: ReadonlySet<string>;
}

type Call = (route: string, parameters?: Record<string, string>) => Promise<ApiAnswer>;

/**
 * Asks an endpoint's JSON API why its answer is empty, or lacks a label that was matched on.
 * Yields nothing where the API is missing, forbidden or slow.
 */
export async function* diagnoseRemote(
  target: Target,
  query: Query,
  answer: Answer,
  timeoutMs: number,
): AsyncGenerator<string> {
  const { pathname, searchParams } = new URL(target.origin + target.readPath);
  // The address of the API is known only for the standard read path.
  if (answer.unseen.size === 0 || !pathname.endsWith(READ_PATH)) return;
  const client = new HttpClient(target);
  const endMs = performance.now() + Math.min(timeoutMs, LOOKUP_TIMEOUT_MS);
  const call: Call = (route, parameters) => {
    const search = new URLSearchParams({ ...Object.fromEntries(searchParams), ...parameters });
    return client.api(`${route}?${search}`, { timeoutMs: Math.max(1, endMs - performance.now()) });
  };
  try {
    const config = await call('status/config').catch(() => undefined);
    if (config?.headers[GATEWAY_HEADER]) yield* diagnoseRemoteGateway(call, query, answer);
    else if (answer.isEmpty)
      yield* diagnoseServer(call, query, config ? externalLabelsOf(config) : new Map());
  } catch (error) {
    if (!(error instanceof BackendError)) throw error;
  } finally {
    client.close();
  }
}

/** A gateway's label API, for the range of one query. */
export interface GatewayLabels {
  /** Deduplicates if the query did. */
  readonly asRead: LabelLookup;
  /** Never deduplicates. */
  readonly apart: LabelLookup;
  /** Whether an answer of `asRead` has lacked an optional group. */
  isPartial(): boolean;
}

export interface Diagnosis {
  /** One for each replica label that the query matches on, and that the read takes off. */
  readonly replicaNotes: readonly string[];
  /** Which of the other matchers left the answer empty. */
  readonly unmatched?: string;
}

export async function diagnoseGateway(
  { asRead, apart, isPartial }: GatewayLabels,
  { matchers }: Query,
  { isEmpty, unseen }: Answer,
): Promise<Diagnosis> {
  const metric = matchers.filter(({ name }) => name === METRIC_NAME);
  const namesIn = (lookup: LabelLookup): Promise<readonly string[]> =>
    lookup(undefined, metric, Infinity);
  const [kept, all] = unseen.size > 0 ? await Promise.all([asRead, apart].map(namesIn)) : [[], []];
  const replicaLabels = all.filter((name) => unseen.has(name) && !kept.includes(name));
  const replicaNotes: string[] = [];
  for (const name of replicaLabels)
    replicaNotes.push(describeReplicaLabel(name, await apart(name, metric, MAX_REPLICA_VALUES)));
  const others = matchers.filter(({ name }) => !replicaLabels.includes(name));
  const found = isEmpty ? await findUnmatched(others, asRead) : undefined;
  return { replicaNotes, unmatched: found && isPartial() ? `${found} ${LACKS_GROUPS}` : found };
}

async function* diagnoseRemoteGateway(
  call: Call,
  query: Query,
  answer: Answer,
): AsyncGenerator<string> {
  let isPartial = false;
  const asRead = lookupOf(async (route, parameters) => {
    const reply = await call(route, parameters);
    isPartial ||= PARTIAL_HEADER in reply.headers;
    return reply;
  }, query);
  const apart = lookupOf(call, query, { dedup: 'false' });
  const labels = { asRead, apart, isPartial: () => isPartial };
  const { replicaNotes, unmatched } = await diagnoseGateway(labels, query, answer);
  for (const note of replicaNotes)
    yield `${note} To select by it, add --dedup=false, which sends ?dedup=false.`;
  if (unmatched) yield unmatched;
}

/** Prometheus leaves its external labels out of its label API, but not out of remote read. */
async function* diagnoseServer(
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
    const answer = await call(name === undefined ? 'labels' : valuesRoute(name), {
      start: String(startMs / 1000),
      end: String(endMs / 1000),
      ...(matchers.length > 0 && { 'match[]': formatSelector(nonEmpty(matchers)) }),
      ...(limit < Infinity && { limit: String(limit + 1) }),
      ...extra,
    });
    return stringsOf(answer);
  };
}
