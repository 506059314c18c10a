import { BackendError } from '../../backend/errors.ts';
import { findMismatch } from '../../backend/label-policy.ts';
import type { BackendQuery } from '../../backend/stream/backend-stream.ts';
import { RULES_GROUP } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import type { Group } from '../../fleet/group.ts';
import {
  dependsOnFirstContact,
  LEFT_DISCOVERY,
  type ReplicaSet,
  type Unidentified,
} from '../../fleet/replica-sets.ts';
import { formatName } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { coveredRange, intersect, isEmpty, type TimeRange } from '../../model/time.ts';
import { backendQueriesFor } from './backend-queries.ts';
import {
  groupsIn,
  namesBackend,
  type ResolvedQuery,
  resolveQuery,
  type Scope,
} from './resolved-query.ts';
import { candidateSets, hasReadyAbsentPod, identifiedIn, storedValuesOf } from './set-index.ts';

/** If every set is pruned, labels older than this are refreshed before the answer is left empty. */
const FRESH_MS = 1000;
/** Half of the minute after which Prometheus gives up, so the other groups still reach it. */
const OPTIONAL_TIMEOUT_MS = 30_000;
const LABELS_ADVICE =
  'its labels are unknown, so no read can do without it; to let reads of other groups go on, ' +
  'set labels on the group (promweave check prints the lines to add)';

export interface ReplicaPlan {
  readonly backend: Backend;
  readonly queries: readonly BackendQuery[];
  /** The query names this replica by its replica label, as the replica does when it reads. */
  readonly isCaller: boolean;
}

/** A set that the read needs a complete answer from. */
export interface SetPlan {
  readonly name: string;
  readonly group: string;
  readonly optional: boolean;
  /** How long the read waits for the set's group. Unset leaves only `timeouts.read`. */
  readonly timeoutMs?: number;
  readonly range: TimeRange;
  /** In the order of leadership. */
  readonly replicas: readonly ReplicaPlan[];
  /** Its backends that cannot be queried: pods that are down, or servers that never answered. */
  readonly absent?: readonly Backend[];
  /** Why `replicas` is empty. */
  readonly absence?: string;
}

export interface PrunedSet {
  readonly name: string;
  readonly reason: string;
  /** Its members, if neither their external nor their stored labels match. */
  readonly backends?: readonly Backend[];
}

export interface Plan {
  readonly resolved: ResolvedQuery;
  /** If set, it takes the place of every group's `optional`. */
  readonly partialResponse?: boolean;
  sets: SetPlan[];
  /** For `prunedSets` to call. Few reads need the list, and it can be far longer than `sets`. */
  readonly pruned: (() => PrunedSet[])[];
  /** Backends that the read would have queried, had they ever answered, or were their pods ready. */
  readonly unidentified: Backend[];
  /** Groups whose topology may be about to change, and is worth waiting for. */
  readonly unsettled: Set<Group>;
}

export function prunedSets({ pruned }: Plan): PrunedSet[] {
  return pruned.flatMap((list) => list());
}

export function prunedBackends(plan: Plan): Backend[] {
  return prunedSets(plan).flatMap(({ backends = [] }) => backends);
}

/**
 * Decides which backends get which queries. If a topology or stored labels that matter are still
 * being learnt, it waits for them and plans again.
 *
 * Say the sets are {region="eu"} and {region="us"}, each with replicas a and b, and the query is
 * `up{region="eu", replica="b"}`. The us set is pruned. Both eu replicas get the backend query
 * `up`, since their indexes do not hold external labels. `replica="b"` only makes b the leader.
 */
export async function planRead(
  query: Query,
  fleet: Fleet,
  scope: Scope,
  dedup: boolean,
  partialResponse?: boolean,
): Promise<Plan> {
  const groups = groupsIn(fleet, scope);
  const rulers =
    fleet.rulers && (scope.groups?.includes(RULES_GROUP) ?? true) ? [fleet.rulers] : [];
  const build = (): Plan =>
    buildPlan(resolveQuery(query, fleet, scope, dedup), [...groups, ...rulers], partialResponse);
  const plan = build();
  const learning: Promise<unknown>[] = [...plan.unsettled].map((group) => group.settle());
  if (plan.sets.every((set) => isRulers(set, fleet))) {
    const old = prunedBackends(plan).filter(
      ({ identified, refreshStartedMs }) =>
        identified && performance.now() - refreshStartedMs > FRESH_MS,
    );
    if (old.length > 0)
      learning.push(briefly(Promise.all(old.map((backend) => backend.refresh()))));
  }
  if (learning.length === 0) return plan;
  await Promise.all(learning);
  return build();
}

export function isRulers({ group }: SetPlan, fleet: Fleet): boolean {
  return group === fleet.rulers?.config.name;
}

function briefly(work: Promise<unknown>): Promise<unknown> {
  return Promise.race([work, new Promise((resolve) => setTimeout(resolve, FRESH_MS / 4).unref())]);
}

function buildPlan(
  resolved: ResolvedQuery,
  groups: readonly Group[],
  partialResponse?: boolean,
): Plan {
  const plan: Plan = {
    resolved,
    partialResponse,
    sets: [],
    pruned: [],
    unidentified: [],
    unsettled: new Set(),
  };
  const nowMs = Date.now();
  for (const group of groups) {
    const { name } = group.config;
    const range = intersect(resolved.query.range, coveredRange(group.config, nowMs));
    if (isEmpty(range)) {
      plan.pruned.push(() => [{ name, reason: 'the range is outside its min_time and max_time' }]);
      continue;
    }
    const topology = group.topology();
    const { sets, label } = candidateSets(topology, resolved.query.matchers, resolved.dedup);
    for (const set of sets) planSet(plan, group, set, range);
    if (label !== undefined) plan.pruned.push(() => pruneOthers(topology.sets, sets, label));
    for (const each of topology.unidentified)
      planUnidentified(plan, group, each, range, groups.length > 1 && name !== RULES_GROUP);
  }
  return plan;
}

function pruneOthers(
  all: readonly ReplicaSet[],
  kept: readonly ReplicaSet[],
  label: string,
): PrunedSet[] {
  const isKept = new Set(kept);
  return all.filter((set) => !isKept.has(set)).map((set) => prune(set, label));
}

function prune({ name, members }: ReplicaSet, label: string): PrunedSet {
  return { name, reason: mismatchReason(label), backends: members };
}

function planSet(plan: Plan, group: Group, set: ReplicaSet, range: TimeRange): void {
  const { config } = group;
  const { resolved } = plan;
  const optional = plan.partialResponse ?? config.optional;
  const all = identifiedIn(set);
  if (hasReadyAbsentPod(set) && group.isSettling) plan.unsettled.add(group);
  const stored = (name: string): string[] | undefined => storedValuesOf(all, name);
  const mismatches = all.map((backend) =>
    findMismatch(backend.outputLabels(resolved.dedup), resolved.query.matchers, stored),
  );
  if (!mismatches.includes(undefined)) {
    plan.pruned.push(() => [prune(set, mismatches[0] ?? '')]);
    return;
  }
  const replicas = set.members
    .filter((_, i) => mismatches[i] === undefined)
    .map((backend) => ({
      backend,
      queries: backendQueriesFor(backend, resolved, range),
      isCaller: resolved.leaderMatchers.some((matcher) => namesBackend(matcher, backend)),
    }))
    .sort((a, b) => Number(b.isCaller) - Number(a.isCaller));
  plan.unidentified.push(...set.absent);
  if (dependsOnFirstContact(set) && !optional) plan.unsettled.add(group);
  const summary = set.absent.length > 0 ? 'its pods are down' : LEFT_DISCOVERY;
  const absence = replicas.length > 0 ? undefined : explainAbsence(summary, set.absent, group);
  plan.sets.push({
    name: set.name,
    group: config.name,
    optional,
    timeoutMs: config.timeout ?? (optional ? OPTIONAL_TIMEOUT_MS : undefined),
    range,
    replicas,
    absent: set.absent,
    absence,
  });
}

function planUnidentified(
  plan: Plan,
  group: Group,
  unidentified: Unidentified,
  range: TimeRange,
  hasOtherGroups: boolean,
): void {
  const optional = plan.partialResponse ?? group.config.optional;
  const name = unidentified.name ?? group.config.name;
  const mismatch = findMismatch(unidentified.labels, plan.resolved.query.matchers, () => []);
  if (mismatch !== undefined) {
    // A first answer that is on its way may list a stored value that matches.
    if (group.isSettling) plan.unsettled.add(group);
    if (unidentified.missing) plan.pruned.push(() => [{ name, reason: mismatchReason(mismatch) }]);
    return;
  }
  plan.unidentified.push(...unidentified.backends);
  // An optional group that is down must not slow every read; it is retried in the background.
  if ((unidentified.missing && !optional) || group.isSettling) plan.unsettled.add(group);
  if (!unidentified.missing) return;
  const causes = explainAbsence(unidentified.missing, unidentified.backends, group);
  const needsLabels = hasOtherGroups && !optional && unidentified.labels.size === 0;
  const absence = needsLabels ? `${causes}; ${LABELS_ADVICE}` : causes;
  plan.sets.push({
    name,
    group: group.config.name,
    optional,
    range,
    replicas: [],
    absent: unidentified.backends,
    absence,
  });
}

function explainAbsence(summary: string, backends: readonly Backend[], group: Group): string {
  return [
    summary,
    ...backends.map((backend) => `${backend.name}: ${whyUnidentified(backend).message}`),
    ...group.sources.flatMap(({ name, error }) => (error ? [`${name}: ${error}`] : [])),
  ].join('; ');
}

/** The error to report for a backend that has never answered, or whose pod is down. */
export function whyUnidentified({ health }: Backend): BackendError {
  return new BackendError('labels', health.lastError?.message ?? 'has not answered yet');
}

function mismatchReason(label: string): string {
  return `its label ${formatName(label)} cannot match`;
}
