// What one replica knows of label names and values, as they would appear in a read.

import { stringsOf } from '../../backend/client/http-client.ts';
import { StatusError } from '../../backend/errors.ts';
import { readToEnd } from '../../backend/stream/read-to-end.ts';
import type { Backend } from '../../fleet/backend.ts';
import { HOP_LABEL } from '../../fleet/fleet.ts';
import { isMissingRoute, valuesRoute } from '../../fleet/identity.ts';
import { decodeLabels } from '../../model/labels.ts';
import { formatSelector, type Matcher, matches } from '../../model/matchers.ts';
import { ALL_TIME } from '../../model/time.ts';
import { PARTIAL_HEADER } from '../../wire/partial.ts';
import { ANY_METRIC } from '../plan/backend-queries.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import { isInScope } from '../plan/scope.ts';
import type { Read } from '../read.ts';

export interface LabelQuestion {
  readonly read: Read;
  /** The label whose values are wanted. Unset when label names are wanted. */
  readonly name: string | undefined;
  /** Whether the query has matchers; without any, a backend answers from its index alone. */
  readonly selective: boolean;
  readonly signal: AbortSignal;
  readonly warnings: Set<string>;
}

export async function askReplica(
  replica: ReplicaPlan,
  question: LabelQuestion,
): Promise<Iterable<string>> {
  // A scope's matchers are access control, so they are checked here on each series.
  const isScoped = question.read.options.scope.matchers.length > 0;
  const hasApi = replica.backend.identity?.stored?.names !== undefined;
  if (hasApi && !isScoped && !(question.selective && replica.queries[0].sortAll)) {
    try {
      return await fromLabelApi(replica, question);
    } catch (error) {
      // A selector may be too long for a URL, and Prometheus 2 cannot parse a quoted name.
      if (!isMissingRoute(error) && !(error instanceof StatusError && error.blameless)) throw error;
    }
  }
  return fromSeries(replica, question);
}

async function fromLabelApi(
  { backend, queries }: ReplicaPlan,
  question: LabelQuestion,
): Promise<string[]> {
  const { name, selective } = question;
  const [{ rules, query }] = queries;
  const selectors = selective
    ? queries.map((backendQuery) =>
        backendQuery.query.matchers.filter((each) => each.name !== HOP_LABEL),
      )
    : [];
  const call = (route: string, among: readonly Matcher[][]): Promise<string[]> => {
    const search = new URLSearchParams();
    for (const matchers of among) search.append('match[]', formatSelector(nonEmpty(matchers)));
    if (query.range.startMs > ALL_TIME.startMs)
      search.set('start', String(query.range.startMs / 1000));
    if (query.range.endMs < ALL_TIME.endMs) search.set('end', String(query.range.endMs / 1000));
    if (!queries[0].dedup && backend.identity?.kind === 'gateway') search.set('dedup', 'false');
    return callApi(backend, `${route}?${search}`, question);
  };
  const added = rules.filter((rule) => rule.keepsExternal);

  if (name === undefined) {
    const stored = await call('labels', selectors);
    const isRemoved = (each: string): boolean =>
      rules.some((rule) => rule.name === each && rule.removesOwnValues);
    return stored.length > 0
      ? [...stored.filter((each) => !isRemoved(each)), ...added.map((rule) => rule.name)]
      : [];
  }
  const rule = rules.find((each) => each.name === name);
  if (rule?.removesOwnValues) return [];
  const stored = await call(valuesRoute(name), selectors);
  if (!rule) return stored;
  if (!rule.keepsExternal) return rule.visibleValues(stored);
  // The external value counts only if some series has none of its own.
  const withoutOwnValue =
    stored.length === 0
      ? selectors
      : (selective ? selectors : [[]]).map((each) => [...each, rule.selectExternal()]);
  const isShown = rule.acceptsExternal && (await call('labels', withoutOwnValue)).length > 0;
  return [...rule.visibleValues(stored), ...(isShown ? [rule.value] : [])];
}

/** The API refuses a selector whose matchers all take the empty string. */
function nonEmpty(matchers: readonly Matcher[]): readonly Matcher[] {
  const isEmpty = matchers.every((matcher) => matches(matcher, ''));
  return isEmpty ? [...matchers, ANY_METRIC] : matchers;
}

async function callApi(
  backend: Backend,
  route: string,
  { read, signal, warnings }: LabelQuestion,
): Promise<string[]> {
  const answer = await backend.client.api(route, {
    signal,
    timeoutMs: read.config.timeouts.read,
    headers: read.options.headers,
    // The body is held several times over: as bytes, as text, and as a list.
    hold: (bytes) => read.lease.add(4 * bytes),
  });
  const lacking = answer.headers[PARTIAL_HEADER];
  if (lacking) read.report.backendPartial(backend.group, backend.name, String(lacking));
  // A Prometheus warns that its own remote_read has no label API, which is no news.
  if (backend.identity?.kind !== 'prometheus')
    for (const each of answer.warnings) warnings.add(`${backend.name}: ${each}`);
  return stringsOf(answer);
}

async function fromSeries(
  { backend, queries }: ReplicaPlan,
  { read, name, signal }: LabelQuestion,
): Promise<Set<string>> {
  const found = new Set<string>();
  const { headers, scope } = read.options;
  for (const backendQuery of queries) {
    await readToEnd(
      backend,
      backendQuery,
      {
        lease: read.lease,
        headers,
        signal,
        timeoutMs: read.config.timeouts.read,
        onPartial: (from, groups) => read.report.backendPartial(backend.group, from, groups),
      },
      (series) => {
        if (!isInScope(series.labels, scope)) return;
        for (const [key, value] of decodeLabels(series.labels))
          if (name === undefined || key === name) found.add(name === undefined ? key : value);
      },
    );
  }
  return found;
}
