import type { GroupConfig } from '../config/types.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { Backend } from './backend.ts';

const USUAL_SET_SIZE = 2;

/** Backends that hold the same series. A read needs a complete answer from one of them. */
export interface ReplicaSet {
  readonly name: string;
  readonly labels: LabelMap;
  /** In the order of leadership. */
  readonly members: Backend[];
  /** Former members that have left discovery. They are not queried, but keep the set required. */
  readonly departed: Backend[];
}

/** Backends that have never answered, and that the config gives the same labels. */
export interface Unidentified {
  readonly labels: LabelMap;
  readonly backends: Backend[];
  /** Why they count as a set that is down. Unset if they may just be replicas of known sets. */
  missing?: string;
}

export interface Topology {
  readonly sets: readonly ReplicaSet[];
  readonly unidentified: readonly Unidentified[];
}

/**
 * Sorts a group's backends into replica sets, by their external labels without the replica labels.
 * `unlisted` is how many servers are assumed behind sources that have never given a list.
 *
 * Say a and b report {shard="1"}, c reports {shard="2"}, and d has never answered. The sets are
 * [a, b] and [c]. d is unidentified, and is taken for c's peer, so reads go on. If e and f had never
 * answered either, two would be left over: enough for a third set, which is then `missing`.
 */
export function formSets(
  group: GroupConfig,
  backends: readonly Backend[],
  departed: readonly Backend[],
  unlisted: number,
): Topology {
  const sets = new Map<string, ReplicaSet>();
  const setOf = ({ setKey, setLabels }: Backend): ReplicaSet => {
    const name = setLabels.size > 0 ? `${group.name}${setKey}` : group.name;
    const set = sets.get(setKey) ?? { name, labels: setLabels, members: [], departed: [] };
    sets.set(setKey, set);
    return set;
  };
  const unidentified = new Map<string, Unidentified>();
  const unidentifiedWith = (labels: LabelMap): Unidentified => {
    const key = formatLabels(labels);
    const found = unidentified.get(key) ?? { labels, backends: [] };
    unidentified.set(key, found);
    return found;
  };
  for (const backend of backends) {
    if (backend.identity) setOf(backend).members.push(backend);
    else unidentifiedWith(backend.setLabels).backends.push(backend);
  }
  for (const backend of departed) setOf(backend).departed.push(backend);

  const known = [...sets.values()];
  const wanted = group.replica_sets;
  const anyOfGroup = (): Unidentified =>
    unidentifiedWith(new Map(Object.entries(group.labels ?? {})));
  if (wanted !== undefined) {
    if (known.length < wanted) {
      anyOfGroup().missing = `only ${known.length} of its ${wanted} replica_sets have answered`;
    }
  } else {
    const ungrouped =
      unlisted > 0 || (known.length === 0 && unidentified.size === 0) ? anyOfGroup() : undefined;
    for (const each of unidentified.values()) {
      each.missing = guessMissing(
        each,
        each.backends.length + (each === ungrouped ? unlisted : 0),
        known,
      );
    }
  }
  return { sets: known, unidentified: [...unidentified.values()] };
}

/** Unidentified backends fill the vacancies in known sets. If enough are left over, a set is down. */
function guessMissing(
  { labels }: Unidentified,
  count: number,
  known: readonly ReplicaSet[],
): string | undefined {
  const fitting = known.filter(({ members, departed }) =>
    [...members, ...departed].some(({ client, setLabels }) =>
      [...labels].every(
        ([name, value]) => (client.target.labels.get(name) ?? setLabels.get(name)) === value,
      ),
    ),
  );
  if (fitting.length === 0) return 'no backend has answered';
  const usual = Math.max(USUAL_SET_SIZE, ...known.map(({ members }) => members.length));
  const vacancies = fitting.reduce((sum, { members }) => sum + usual - members.length, 0);
  if (count - vacancies < usual) return undefined;
  return `${count} backends have never answered, enough for a whole replica set (set replica_sets if they are not one)`;
}
