// Asks the replicas' label APIs where an aggregation's series are, and judges whether each set can evaluate it.
import { stringsOf } from '../../backend/client/http-client.ts';
import { BackendError, StatusError } from '../../backend/errors.ts';
import { replicaLabelsOf } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import { HOP_LABEL, METRIC_NAME } from '../../model/labels.ts';
import { type Matcher, matches, noneOf } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { fleetQuerier } from '../../read/compose.ts';
import { callApi, type Selectors, selectorsOf } from '../../read/metadata/backend-api.ts';
import { isRulers, type ReplicaPlan, type SetPlan } from '../../read/plan/plan.ts';
import type { RequestContext } from '../../read/request.ts';
import type { PushdownOutcome } from '../../telemetry/metrics.ts';
import type { ReaderAddress } from '../reader/reader.ts';

/** `up` does not show when a rule has failed, or has had only a part of its window after a restart. */
const FROM_RULES: Matcher = { name: METRIC_NAME, op: '=~', value: '.*:.*|ALERTS|ALERTS_FOR_STATE' };

/** One replica set's share of a selector. */
export interface Selection {
  /** With only the replicas that have answered. */
  readonly set: SetPlan;
  /** The instances that each of those lists for the selector. */
  readonly instances: readonly (readonly string[])[];
  /** Why the reader must evaluate all of it. */
  readonly obstacle?: PushdownOutcome;
}

/** Throws where a read would: for a required set that is lost. An optional one is left out, and reported. */
export async function findSelections(
  query: Query,
  reader: ReaderAddress,
  request: RequestContext,
): Promise<Selection[]> {
  let sets: readonly SetPlan[] = [];
  const answers = await fleetQuerier.ask(query, request, {
    onPlan(plan) {
      sets = plan.sets;
    },
    async send(replica, signal) {
      if (replica.backend.identity?.kind !== 'prometheus' || optsOut(replica.backend, request))
        return undefined;
      return list(replica, 'label/instance/values', storedSelectors(replica), request, signal);
    },
    isEmpty: (instances) => instances?.length === 0,
  });
  const listed = new Map(answers.map(({ replica, value }) => [replica, value]));
  return sets.flatMap((planned) => {
    const set = { ...planned, replicas: planned.replicas.filter((replica) => listed.has(replica)) };
    if (set.replicas.length === 0) return [];
    const obstacleAt = (replica: ReplicaPlan): PushdownOutcome | undefined => {
      const { identity } = replica.backend;
      if (optsOut(replica.backend, request)) return 'opted_out';
      if (!listed.get(replica)) return 'no_api';
      // Its label API does not list what it reads from elsewhere. A ruler adds nothing that way.
      if (identity?.remoteReads?.length && !isRulers(set, request.fleet)) return 'remote_read';
      if (listed.get(replica)?.length === 0) return undefined;
      if (isRulers(set, request.fleet)) return 'no_target';
      if (set.range.startMs > query.range.startMs || set.range.endMs < query.range.endMs)
        return 'time_bounds';
      const major = identity?.version?.split('.')[0];
      // Prometheus 3 takes the lookback delta from the query.
      const looksBackAlike = major !== '2' || identity?.lookbackMs === reader.lookbackMs;
      return major === reader.version.split('.')[0] && looksBackAlike ? undefined : 'other_version';
    };
    const instances = set.replicas.map((replica) => listed.get(replica) ?? []);
    return [{ set, instances, obstacle: set.replicas.map(obstacleAt).find(Boolean) }];
  });
}

function optsOut({ group }: Backend, { config }: RequestContext): boolean {
  return config.groups.some(({ name, pushdown }) => name === group && pushdown === false);
}

/** The labels that the gateway adds to series or takes from them. */
export function editedLabels(
  selections: readonly Selection[],
  { config }: RequestContext,
): string[] {
  const backends = selections.flatMap(({ set }) => set.replicas.map(({ backend }) => backend));
  return [
    ...new Set([
      ...replicaLabelsOf(config),
      ...backends.flatMap(({ labels }) => [...labels.keys()]),
    ]),
  ];
}

/**
 * Whether a replica may have selected series that the targets do not account for: those without an
 * instance, of a job that has no `up`, written by rules, or stored with an external or a replica label.
 * `jobs` is unset where there is no peer to fill a gap from, and so `up` has not been read.
 */
export async function hasOtherSeries(
  { set }: Selection,
  jobs: readonly string[] | undefined,
  edited: readonly string[],
  request: RequestContext,
): Promise<boolean> {
  const mayBeFromRules = set.replicas[0].queries[0].query.matchers.every(
    ({ name, op, value }) => name !== METRIC_NAME || op !== '=' || matches(FROM_RULES, value),
  );
  const kinds: Matcher[] = [
    ...(jobs && mayBeFromRules ? [FROM_RULES] : []),
    ...edited.map((name): Matcher => ({ name, op: '!=', value: '' })),
    ...(jobs ? [{ name: 'instance', op: '=', value: '' } as const, noneOf('job', jobs)] : []),
  ];
  const signal = AbortSignal.any([
    request.signal,
    AbortSignal.timeout(request.config.timeouts.straggler),
  ]);
  const found = await Promise.all(
    set.replicas.map((replica) => {
      const selectors = storedSelectors(replica)?.flatMap((matchers) =>
        kinds.map((kind) => [...matchers, kind]),
      );
      return list(replica, 'labels', selectors, request, signal);
    }),
  );
  return found.some((names) => names?.length !== 0);
}

/** The selector for a replica that stores none of the series with an external label. */
export function matchersFor({ queries: [{ query, rules }] }: ReplicaPlan): Matcher[] {
  const isExternal = (name: string): boolean =>
    rules.some((rule) => rule.name === name && rule.keepsExternal);
  return query.matchers.filter(({ name }) => name !== HOP_LABEL && !isExternal(name));
}

function storedSelectors(replica: ReplicaPlan): Selectors | undefined {
  return selectorsOf(replica)?.map((matchers) => matchers.filter(({ name }) => name !== HOP_LABEL));
}

/** Unset if the replica does not answer this call, though it may well answer a read. */
async function list(
  replica: ReplicaPlan,
  route: string,
  selectors: Selectors | undefined,
  request: RequestContext,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  try {
    // The names are asked for in the hope that there are none.
    const isShort = route === 'labels';
    const call = { request, signal, warnings: new Set<string>(), limit: Infinity, isShort };
    return selectors && stringsOf(await callApi(replica, call, route, selectors));
  } catch (error) {
    if (error instanceof StatusError || (error instanceof BackendError && error.fault === 'format'))
      return undefined;
    throw error;
  }
}
