import type { GroupConfig } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { Source } from '../../fleet/discovery/source.ts';
import { SHARD_LABEL } from '../../fleet/external-labels.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { NO_CONFIG_ROUTE } from '../../fleet/identity.ts';
import type { ReplicaSet } from '../../fleet/replica-sets.ts';
import { formatLabels, formatName } from '../../model/labels.ts';
import { coveredRange, intersect, isEmpty } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';

/** The Date header that skew is measured by counts whole seconds. */
const MAX_SKEW_MS = 3000;

interface Placed {
  readonly group: GroupConfig;
  readonly set: ReplicaSet;
}

/** What commonly goes wrong in a fleet that answers. */
export function findWarnings(fleet: Fleet): string[] {
  const sets = fleet.groups.flatMap((group) =>
    group.topology().sets.map((set) => ({ group: group.config, set })),
  );
  const warnings = [
    // One warning for each set, where one for each pair of sets would bury the rest.
    ...sets.map((b, i) =>
      sets
        .slice(0, i)
        .map((a) => (a.group === b.group ? unlistedReplicaLabel(a, b) : overlap(a, b)))
        .find(Boolean),
    ),
    ...sets.flatMap(({ set }) => [
      hasOneReplica(set),
      lacksExternalLabels(set),
      straddlesVersion3(set),
    ]),
    ...fleet.groups.flatMap(({ sources }) => sources.map(listsNoTargets)),
    ...fleet.backends.flatMap((backend) => [lacksConfigRoute(backend), skew(backend)]),
  ];
  return warnings.filter((warning) => warning !== undefined);
}

function unlistedReplicaLabel({ set: a }: Placed, { set: b }: Placed): string | undefined {
  const names = [...new Set([...a.labels.keys(), ...b.labels.keys()])];
  const [name, ...others] = names.filter((each) => a.labels.get(each) !== b.labels.get(each));
  // Two complete pairs that differ in one label are two regions, not one pair.
  if (others.length > 0 || name === SHARD_LABEL || (a.members.length > 1 && b.members.length > 1))
    return undefined;
  return (
    `${a.members[0].name} and ${b.members[0].name} differ only in the label ${formatName(name)}, which is not a ` +
    `replica label, so their series are not deduplicated. If they are replicas, add it to dedup.replica_labels.`
  );
}

function overlap(a: Placed, b: Placed): string | undefined {
  const labels = formatLabels(a.set.labels);
  const shared = intersect(coveredRange(a.group, Date.now()), coveredRange(b.group, Date.now()));
  if (labels !== formatLabels(b.set.labels) || isEmpty(shared) || shared.startMs === shared.endMs)
    return undefined;
  return (
    `groups ${a.group.name} and ${b.group.name} have equal labels, ${labels}, and overlap in time, so their series are ` +
    'woven into one. If they hold different data, give them labels; if one is history, set min_time and max_time.'
  );
}

function hasOneReplica({ name, members }: ReplicaSet): string | undefined {
  return members.length === 1
    ? `set ${name} has only one replica, so nothing fills its holes or covers for it.`
    : undefined;
}

function lacksExternalLabels({ members }: ReplicaSet): string | undefined {
  const [a, b] = members.filter(
    ({ identity, labels }) => identity?.kind === 'prometheus' && labels.size === 0,
  );
  return (
    b &&
    `${a.name} and ${b.name} have no external labels, so they are taken for replicas and either one ` +
      'makes a complete answer. If they hold different data, give them labels or a group each.'
  );
}

function straddlesVersion3({ name, members }: ReplicaSet): string | undefined {
  const majorOf = ({ identity }: Backend): number =>
    identity?.kind === 'prometheus' ? Number.parseInt(identity.version ?? '', 10) : Number.NaN;
  const older = members.find((backend) => majorOf(backend) === 2);
  const newer = members.find((backend) => majorOf(backend) >= 3);
  if (!older || !newer) return undefined;
  return (
    `set ${name} straddles Prometheus 3: ${older.name} is version ${older.identity?.version} and ${newer.name} is ` +
    `${newer.identity?.version}. One stores le="1" where the other stores le="1.0", and likewise for quantile, so ` +
    'a histogram_quantile across a hole of the leader can be wrong. Finish the upgrade.'
  );
}

function listsNoTargets({ name, targets }: Source): string | undefined {
  return targets?.length === 0 ? `${name} lists no targets.` : undefined;
}

function lacksConfigRoute({ name, identity, client }: Backend): string | undefined {
  return identity?.kind === 'other' && client.target.discoverLabels
    ? `${name} ${NO_CONFIG_ROUTE}`
    : undefined;
}

function skew({ name, identity }: Backend): string | undefined {
  const skewMs = identity?.clockSkewMs ?? 0;
  if (Math.abs(skewMs) <= MAX_SKEW_MS) return undefined;
  const amount = formatDuration(Math.round(Math.abs(skewMs) / 1000) * 1000);
  return `clock skew: ${name} is ${amount} ${skewMs > 0 ? 'ahead of' : 'behind'} this machine, which shifts its samples in time.`;
}
