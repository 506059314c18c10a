import { type GroupConfig, replicaLabelsOf } from '../../config/types.ts';
import { formatLabels } from '../../model/labels.ts';
import { coveredRange, intersect } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';
import type { Backend } from '../backend.ts';
import type { Source } from '../discovery/source.ts';
import type { Fleet } from '../fleet.ts';
import type { Group } from '../group.ts';
import type { ReplicaSet } from '../replica-sets.ts';
import { describeSplitPair, findSplitPairs, labelsOfWholeSets } from './replica-labels.ts';

/** The Date header that skew is measured by counts whole seconds. */
const MAX_SKEW_MS = 3000;

export interface Warning {
  /** The same for as long as the cause is, though a figure in the text may change. */
  readonly key: string;
  /** Holds no secret. */
  readonly text: string;
}

/** `subjects` are the kind of warning, and the names of what it is about. */
function warning(subjects: readonly string[], text: string): Warning {
  return { key: JSON.stringify(subjects), text };
}

interface InGroup<T> {
  readonly group: GroupConfig;
  readonly item: T;
}

/** What commonly goes wrong in a fleet that answers: for `check`, the log and the status page. */
export function findWarnings(fleet: Fleet): Warning[] {
  const sets = fleet.groups.flatMap((group) =>
    group.topology().sets.map((item) => ({ group: group.config, item })),
  );
  const ruledOut = labelsOfWholeSets(sets.map(({ item }) => item));
  const warnings = [
    ...fleet.backends.map(failsTestRead),
    ...fleet.groups.flatMap((group) => loneServers(group, ruledOut)),
    ...listedTwice(fleet),
    ...findRepeats(sets, ({ labels }) => formatLabels(labels)).map(overlap),
    ...sets.flatMap(({ item }) => [lacksExternalLabels(item), mixesVersions2And3(item)]),
    ...fleet.groups.flatMap(({ sources }) => sources.map(listsNoTargets)),
    ...fleet.backends.flatMap((backend) => [lacksConfigRoute(backend), skew(backend)]),
    ...fleet.backends.map((backend) => doublesItsSeries(backend, fleet.wasEchoed)),
    badQueryUrl(fleet),
    lacksAlertmanager(fleet),
  ].filter((each) => each !== undefined);
  return [...new Map(warnings.map((each) => [each.key, each])).values()];
}

/** Each item that has the key of an earlier one in a group that covers the same time, after that one. */
function findRepeats<T>(
  all: readonly InGroup<T>[],
  keyOf: (item: T) => string | undefined,
): [InGroup<T>, InGroup<T>][] {
  const nowMs = Date.now();
  const seen = new Map<string, InGroup<T>[]>();
  return all.flatMap((later): [InGroup<T>, InGroup<T>][] => {
    const key = keyOf(later.item);
    if (key === undefined) return [];
    const earlier = seen.get(key) ?? [];
    const first = earlier.find(({ group }) => {
      const shared = intersect(coveredRange(group, nowMs), coveredRange(later.group, nowMs));
      return shared.startMs < shared.endMs;
    });
    seen.set(key, [...earlier, later]);
    return first ? [[first, later]] : [];
  });
}

function loneServers(group: Group, ruledOut: ReadonlySet<string>): Warning[] {
  if (group.isSettling) return [];
  const { sets, unidentified } = group.topology();
  const pairs = findSplitPairs(sets, ruledOut);
  const paired = new Set(pairs.flatMap(({ first, second }) => [first.set, second.set]));
  // A server that has never answered may be the peer.
  const lone = unidentified.some(({ name }) => !name)
    ? []
    : sets.filter(({ members, absent }) => members.length === 1 && absent.length === 0);
  return [
    ...pairs.map((pair) =>
      warning(['replica label', pair.second.set.name, pair.label], describeSplitPair(pair)),
    ),
    ...lone
      .filter((set) => !paired.has(set) && needsPeer(group.config, set.members[0]))
      .map(({ name }) =>
        warning(
          ['one replica', name],
          `set ${name} has only one replica, so nothing fills its holes or covers for it.`,
        ),
      ),
  ];
}

/** History and optional data may do with one copy. Another store or a gateway has its own replicas. */
function needsPeer({ optional, max_time }: GroupConfig, { identity }: Backend): boolean {
  return !optional && max_time === undefined && identity?.kind === 'prometheus';
}

function listedTwice({ groups }: Fleet): Warning[] {
  const backends = groups.flatMap(({ config, backends }) =>
    backends.map((item) => ({ group: config, item })),
  );
  return findRepeats(backends, ({ identity }) => identity?.fingerprint)
    .map(([a, b]) => [a.item.name, b.item.name])
    .filter(([a, b]) => a !== b)
    .map(([a, b]) =>
      warning(
        ['listed twice', a, b],
        `${a} and ${b} are the same server under two names, so neither covers for the other. List each server once.`,
      ),
    );
}

function overlap([a, b]: readonly InGroup<ReplicaSet>[]): Warning {
  if (a.group === b.group)
    return warning(
      ['overlap', a.item.name, b.item.name],
      `sets ${a.item.name} and ${b.item.name} have equal labels, ${formatLabels(a.item.labels)}. Each is required, but ` +
        'a series that both have, such as the result of a rule, is woven into one. Give them external labels that differ.',
    );
  return warning(
    ['overlap', a.item.name, b.item.name],
    `groups ${a.group.name} and ${b.group.name} have equal labels, ${formatLabels(a.item.labels)}, and overlap in time, so their series are ` +
      'woven into one. If they hold different data, give them labels; if one is history, set min_time and max_time.',
  );
}

function lacksExternalLabels({ name, owner, members }: ReplicaSet): Warning | undefined {
  if (owner) return undefined;
  const [a, ...others] = members.filter(
    ({ identity, labels }) => identity?.kind === 'prometheus' && labels.size === 0,
  );
  const b = others.find(
    ({ identity }) => !identity?.fingerprint || identity.fingerprint !== a.identity?.fingerprint,
  );
  if (!b) return undefined;
  return warning(
    ['no external labels', name],
    `${a.name} and ${b.name} have no external labels, so they are taken for replicas and either one ` +
      'makes a complete answer. If they hold different data, give them labels or a group each.',
  );
}

function mixesVersions2And3({ name, members }: ReplicaSet): Warning | undefined {
  const majorOf = ({ identity }: Backend): number =>
    identity?.kind === 'prometheus' ? Number.parseInt(identity.version ?? '', 10) : Number.NaN;
  const older = members.find((backend) => majorOf(backend) === 2);
  const newer = members.find((backend) => majorOf(backend) >= 3);
  if (!older || !newer) return undefined;
  return warning(
    ['versions', name],
    `set ${name} straddles Prometheus 3: ${older.name} is version ${older.identity?.version} and ${newer.name} is ` +
      `${newer.identity?.version}. One stores le="1" where the other stores le="1.0", and likewise for quantile, so ` +
      'a histogram_quantile across a hole of the leader can be wrong. Finish the upgrade.',
  );
}

function failsTestRead(backend: Backend): Warning | undefined {
  const { name, testReadError, hasServedRead, identified } = backend;
  if (!testReadError || hasServedRead || !identified) return undefined;
  return warning(['test read', name], `${name} fails a test read: ${testReadError}`);
}

function listsNoTargets({ name, targets }: Source): Warning | undefined {
  if (targets?.length !== 0) return undefined;
  return warning(['no targets', name], `${name} lists no targets.`);
}

function lacksConfigRoute({ name, identity, client }: Backend): Warning | undefined {
  if (identity?.kind !== 'other' || !client.target.discoverLabels) return undefined;
  return warning(
    ['no config route', name],
    `${name} has no /api/v1/status/config, so its external labels are unknown, and series that carry a replica ` +
      'label may not be deduplicated. If a proxy hides that route, let it pass. Otherwise set ' +
      'discover_labels: false in a config file, with any replica label in dedup.replica_labels.',
  );
}

function skew({ name, identity }: Backend): Warning | undefined {
  const skewMs = identity?.clockSkewMs ?? 0;
  if (Math.abs(skewMs) <= MAX_SKEW_MS) return undefined;
  const amount = formatDuration(Math.round(Math.abs(skewMs) / 1000) * 1000);
  return warning(
    ['skew', name],
    `clock skew: ${name} is ${amount} ${skewMs > 0 ? 'ahead of' : 'behind'} this machine, which shifts its samples in time.`,
  );
}

function lacksAlertmanager({ env }: Fleet): Warning | undefined {
  const { files = [], alerting } = env.config.rules ?? {};
  const alertmanagers = alerting?.alertmanagers;
  if (files.length === 0 || (Array.isArray(alertmanagers) && alertmanagers.length > 0))
    return undefined;
  return warning(
    ['no alertmanager'],
    'rules are set, but no Alertmanager is, so nobody is told of their alerts or of a rule that fails. Set rules.alerting.alertmanagers.',
  );
}

function badQueryUrl({ queryUrl }: Fleet): Warning | undefined {
  const { name = '', error, flaw } = queryUrl ?? {};
  if (error) return warning(['query_url', name], `query_url ${name} answers no query: ${error}`);
  return flaw ? warning(['query_url', name, flaw], `query_url ${name} ${flaw}`) : undefined;
}

/**
 * A backend that reads through the gateway strips from the answer only the external labels that it
 * filters by. Any other label makes a second copy of each local series. The gateway cannot know all
 * its own addresses, so it judges by the URL, or by having received its own query.
 */
function doublesItsSeries(backend: Backend, wasEchoed: boolean): Warning | undefined {
  const { name, identity, labels, env } = backend;
  const all = identity?.remoteReads?.filter(({ readsRecent }) => readsRecent) ?? [];
  const named = all.filter(({ looksLikeGateway }) => looksLikeGateway);
  const suspects = named.length > 0 || !wasEchoed ? named : all;
  if (suspects.length === 0) return undefined;
  if (suspects.every(({ filtersExternalLabels }) => !filtersExternalLabels)) {
    return warning(
      ['doubled', name],
      `${name} seems to read through this gateway with filter_external_labels: false, so its own queries ` +
        'and rules count its data twice. In a replica, set that to true (filterExternalLabels for the operator).',
    );
  }
  const replicaLabels = replicaLabelsOf(env.config);
  const added = [...labels].filter(
    ([label]) => !identity?.external.has(label) && !replicaLabels.includes(label),
  );
  if (added.length === 0) return undefined;
  return warning(
    ['doubled by labels', name],
    `${name} seems to read through this gateway, which adds ${formatLabels(new Map(added))} to its series, so its ` +
      'own queries and rules count them twice. Add that to its external_labels.',
  );
}
