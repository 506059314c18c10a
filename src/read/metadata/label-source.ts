// What one replica knows of label names and values, as they would appear in a read.

import { stringsOf } from '../../backend/client/http-client.ts';
import { readToEnd } from '../../backend/stream/read-to-end.ts';
import { HOP_LABEL } from '../../fleet/fleet.ts';
import { valuesRoute } from '../../fleet/identity.ts';
import { decodeLabels } from '../../model/labels.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import { isInScope } from '../plan/scope.ts';
import {
  type ApiRequest,
  callApi,
  readOptionsOf,
  type Selectors,
  selectorsOf,
  tryApi,
} from './backend-api.ts';

export interface LabelRequest extends ApiRequest {
  /** The label whose values are wanted. Unset when label names are wanted. */
  readonly name: string | undefined;
  /** Whether the query has matchers; without any, a backend answers from its index alone. */
  readonly selective: boolean;
}

export async function fetchLabels(
  replica: ReplicaPlan,
  request: LabelRequest,
): Promise<Iterable<string>> {
  // A scope's matchers are access control, so they are checked here on each series.
  if (request.read.options.scope.matchers.length > 0) return fromSeries(replica, request);
  const selectors = (request.selective ? selectorsOf(replica) : [])?.map((matchers) =>
    matchers.filter(({ name }) => name !== HOP_LABEL),
  );
  const listed =
    selectors && (await tryApi(replica, () => fromLabelApi(replica, request, selectors)));
  return listed ?? fromSeries(replica, request);
}

async function fromLabelApi(
  replica: ReplicaPlan,
  request: LabelRequest,
  selectors: Selectors,
): Promise<string[]> {
  const { name, selective, limit } = request;
  const [{ rules }] = replica.queries;
  const call = async (route: string, among: Selectors, most?: number): Promise<string[]> =>
    stringsOf(await callApi(replica, request, route, among, most));
  const added = rules.filter((rule) => rule.keepsExternal);

  if (name === undefined) {
    // Names that are removed must not use up the limit.
    const stored = await call('labels', selectors, limit + 1 + rules.length);
    const isRemoved = (each: string): boolean =>
      rules.some((rule) => rule.name === each && rule.removesOwnValues);
    return stored.length > 0
      ? [...stored.filter((each) => !isRemoved(each)), ...added.map((rule) => rule.name)]
      : [];
  }
  const rule = rules.find((each) => each.name === name);
  if (rule?.removesOwnValues) return [];
  if (!rule) return call(valuesRoute(name), selectors, limit + 1);
  const stored = await call(valuesRoute(name), selectors);
  if (!rule.keepsExternal) return rule.visibleValues(stored);
  // The external value counts only if some series has none of its own.
  const withoutOwnValue =
    stored.length === 0
      ? selectors
      : (selective ? selectors : [[]]).map((each) => [...each, rule.selectExternal()]);
  const isShown = rule.acceptsExternal && (await call('labels', withoutOwnValue)).length > 0;
  return [...rule.visibleValues(stored), ...(isShown ? [rule.value] : [])];
}

async function fromSeries(
  { backend, queries }: ReplicaPlan,
  request: LabelRequest,
): Promise<Set<string>> {
  const { read, name } = request;
  const found = new Set<string>();
  const { scope } = read.options;
  for (const backendQuery of queries) {
    await readToEnd(backend, backendQuery, readOptionsOf(backend, request), (series) => {
      if (!isInScope(series.labels, scope)) return;
      for (const [key, value] of decodeLabels(series.labels))
        if (name === undefined || key === name) found.add(name === undefined ? key : value);
    });
  }
  return found;
}
