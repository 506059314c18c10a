// Label names and values for the JSON API, as they would appear in a read.

import { stringsOf } from '../../backend/client/http-client.ts';
import { valuesRoute } from '../../fleet/identity.ts';
import { decodeLabels, HOP_LABEL } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { isEmpty } from '../../model/time.ts';
import { fleetQuerier } from '../compose.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';
import {
  callApi,
  type LimitedCall,
  type Selectors,
  selectorsOf,
  seriesOf,
  tryApi,
} from './backend-api.ts';

interface LabelCall extends LimitedCall {
  /** The label whose values are wanted. Unset when label names are wanted. */
  readonly name: string | undefined;
  /** Whether the query has matchers; without any, a backend answers from its index alone. */
  readonly selective: boolean;
}

/** The values of one label, or without a name all label names, in the order of their UTF-8 bytes. */
export async function findLabels(
  request: RequestContext,
  queries: readonly Query[],
  name: string | undefined,
  limit: number,
  warnings: Set<string>,
): Promise<string[]> {
  const found = new Set<string>();
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    let selective = true;
    const answers = await fleetQuerier.ask(query, request, {
      onPlan({ resolved }) {
        selective = resolved.query.matchers.length > 0;
      },
      send: async (replica, signal) => [
        ...(await fetchLabels(replica, { request, name, limit, warnings, selective, signal })),
      ],
      isEmpty: (texts) => texts.length === 0,
    });
    for (const { value: texts } of answers) for (const text of texts) found.add(text);
  }
  return Array.from(found, (text) => Buffer.from(text))
    .sort(Buffer.compare)
    .map(String);
}

async function fetchLabels(replica: ReplicaPlan, call: LabelCall): Promise<Iterable<string>> {
  // A scope's matchers are access control, so they are checked here on each series.
  if (call.request.scope.matchers.length > 0) return fromSeries(replica, call);
  const selectors = (call.selective ? selectorsOf(replica) : [])?.map((matchers) =>
    matchers.filter(({ name }) => name !== HOP_LABEL),
  );
  const listed = selectors && (await tryApi(replica, () => fromLabelApi(replica, call, selectors)));
  return listed ?? fromSeries(replica, call);
}

async function fromLabelApi(
  replica: ReplicaPlan,
  call: LabelCall,
  selectors: Selectors,
): Promise<string[]> {
  const { name, selective, limit } = call;
  const [{ rules }] = replica.queries;
  const list = async (route: string, among: Selectors, most?: number): Promise<string[]> =>
    stringsOf(await callApi(replica, call, route, among, most));
  const added = rules.filter((rule) => rule.keepsExternal);

  if (name === undefined) {
    // Names that are removed must not use up the limit.
    const stored = await list('labels', selectors, limit + 1 + rules.length);
    const isRemoved = (each: string): boolean =>
      rules.some((rule) => rule.name === each && rule.removesOwnValues);
    return stored.length > 0
      ? [...stored.filter((each) => !isRemoved(each)), ...added.map((rule) => rule.name)]
      : [];
  }
  const rule = rules.find((each) => each.name === name);
  if (rule?.removesOwnValues) return [];
  if (!rule) return list(valuesRoute(name), selectors, limit + 1);
  const stored = await list(valuesRoute(name), selectors);
  if (!rule.keepsExternal) return rule.visibleValues(stored);
  // The external value counts only if some series has none of its own.
  const withoutOwnValue =
    stored.length === 0
      ? selectors
      : (selective ? selectors : [[]]).map((each) => [...each, rule.selectExternal()]);
  const isShown = rule.acceptsExternal && (await list('labels', withoutOwnValue)).length > 0;
  return [...rule.visibleValues(stored), ...(isShown ? [rule.value] : [])];
}

async function fromSeries(replica: ReplicaPlan, call: LabelCall): Promise<Set<string>> {
  const { name } = call;
  const found = new Set<string>();
  for await (const batch of seriesOf(replica, call)) {
    for (const [key, value] of batch.flatMap(({ labels }) => [...decodeLabels(labels)]))
      if (name === undefined || key === name) found.add(name === undefined ? key : value);
  }
  return found;
}
