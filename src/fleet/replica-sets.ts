import type { GroupConfig } from '../config/types.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { Backend } from './backend.ts';

export const LEFT_DISCOVERY =
  'its servers have left discovery, and it stays required for discovery.forget_after';

/** Backends that hold the same series. A read needs a complete answer from one of them. */
export interface ReplicaSet {
  readonly name: string;
  /** The shard or StatefulSet that its pods belong to. */
  readonly owner?: string;
  readonly labels: LabelMap;
  /** In the order of leadership. */
  readonly members: Backend[];
  /** Its pods that are down or have never answered. They are not queried, but keep the set required. */
  readonly absent: Backend[];
  /** Former members that have left discovery. They are not queried, but keep the set required. */
  readonly departed: Backend[];
}

/** Backends that have never answered, and that the config gives the same labels. */
export interface Unidentified {
  /** The name of their set, if they are the pods of one shard or StatefulSet. */
  readonly name?: string;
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
 * Pods that have an owner need no guess: `formOwnedSets` sorts them.
 *
 * Say a and b report {shard="1"}, c reports {shard="2"}, and d has never answered. The sets are
 * [a, b] and [c]. d is unidentified, and is taken for c's peer, so reads go on. If e and f had never
 * answered either, they could be a third set, which is then `missing`.
 */
export function formSets(
  group: GroupConfig,
  backends: readonly Backend[],
  departed: readonly Backend[],
  unlisted: number,
): Topology {
  const owned = formOwnedSets(group.name, backends, departed);
  const sets = new Map<string, ReplicaSet>();
  const setOf = ({ setKey, setLabels }: Backend): ReplicaSet =>
    getOrAdd(sets, setKey, emptySet(group.name + (setLabels.size > 0 ? setKey : ''), setLabels));
  const unidentified = new Map<string, Unidentified>();
  const unidentifiedWith = (labels: LabelMap): Unidentified =>
    getOrAdd(unidentified, formatLabels(labels), { labels, backends: [] });
  for (const backend of backends) {
    if (backend.owner) continue;
    if (backend.identity) setOf(backend)[backend.down ? 'absent' : 'members'].push(backend);
    else unidentifiedWith(backend.setLabels).backends.push(backend);
  }
  for (const backend of departed) if (!backend.owner) setOf(backend).departed.push(backend);

  const known = [...sets.values(), ...owned.sets];
  const wanted = group.replica_sets;
  const anyOfGroup = (): Unidentified =>
    unidentifiedWith(new Map(Object.entries(group.labels ?? {})));
  if (wanted !== undefined) {
    if (known.length < wanted) {
      anyOfGroup().missing = `only ${known.length} of its ${wanted} replica_sets have answered`;
    }
  } else {
    const isEmpty = known.length + unidentified.size + owned.unidentified.length === 0;
    const ungrouped = unlisted > 0 || isEmpty ? anyOfGroup() : undefined;
    for (const each of unidentified.values()) {
      const count = each.backends.length + (each === ungrouped ? unlisted : 0);
      each.missing = guessMissing(each, count, known);
    }
  }
  return { sets: known, unidentified: [...owned.unidentified, ...unidentified.values()] };
}

function getOrAdd<T>(map: Map<string, T>, key: string, initial: T): T {
  if (!map.has(key)) map.set(key, initial);
  return map.get(key) ?? initial;
}

function emptySet(name: string, labels: LabelMap): ReplicaSet {
  return { name, labels, members: [], absent: [], departed: [] };
}

/** Whether the set has no member to read, but has a ready pod that has never answered. */
export function dependsOnFirstContact({ members, absent }: ReplicaSet): boolean {
  return members.length === 0 && absent.some(({ down }) => !down);
}

/**
 * Each shard or StatefulSet is a set, whatever labels the others have. One whose pods have never
 * answered is `missing` under the same name.
 */
function formOwnedSets(
  group: string,
  backends: readonly Backend[],
  departed: readonly Backend[],
): Topology {
  const podsByOwner = new Map<string, Backend[]>();
  for (const pod of [...backends, ...departed])
    if (pod.owner) getOrAdd(podsByOwner, pod.owner.name, []).push(pod);
  const hasLeft = new Set(departed);
  const isReadable = (pod: Backend): boolean => !!pod.identity && !pod.down && !hasLeft.has(pod);
  const sets: ReplicaSet[] = [];
  const unidentified: Unidentified[] = [];
  for (const [owner, pods] of podsByOwner) {
    const name = `${group}/${owner}`;
    const first = pods.find(isReadable) ?? pods.find(({ identity }) => identity);
    if (!first) {
      const listed = pods.filter((pod) => !hasLeft.has(pod));
      const missing = listed.length > 0 ? 'none of its pods has answered' : LEFT_DISCOVERY;
      unidentified.push({ name, labels: pods[0].setLabels, backends: listed, missing });
      continue;
    }
    // Pods that report other labels split the set, since a plain StatefulSet may shard by ordinal.
    // In the operator's shard they only show a rollout, so there they count while the pod is ready.
    const byLabels = new Map<string, ReplicaSet>();
    for (const pod of pods) {
      const ownLabelsCount = pod.owner?.isShard ? isReadable(pod) : pod.identity;
      const { setKey, setLabels: labels } = ownLabelsCount ? pod : first;
      const set = getOrAdd(byLabels, setKey, { ...emptySet(name, labels), owner });
      if (hasLeft.has(pod)) set.departed.push(pod);
      else set[isReadable(pod) ? 'members' : 'absent'].push(pod);
    }
    for (const [key, set] of byLabels)
      sets.push(byLabels.size > 1 ? { ...set, name: name + key } : set);
  }
  return { sets, unidentified };
}

/** Unidentified backends count as a set that is down, unless they are plainly replicas of known sets. */
function guessMissing(
  { labels }: Unidentified,
  count: number,
  known: readonly ReplicaSet[],
): string | undefined {
  if (count === Infinity) return 'its pods could not be listed';
  const fitting = known.filter(({ members, absent, departed }) =>
    [...members, ...absent, ...departed].some(({ client, setLabels }) =>
      [...labels].every(
        ([name, value]) => (client.target.labels.get(name) ?? setLabels.get(name)) === value,
      ),
    ),
  );
  if (fitting.length === 0) return 'no backend has answered';
  // Kubernetes names all the pods of a set that has an owner, so such a set has no vacancy.
  const open = fitting.filter((set) => !set.owner && sizeOf(set) > 0);
  if (completeTheSets(count, open)) return undefined;
  const silent = count === 1 ? '1 backend has' : `${count} backends have`;
  return (
    `${silent} never answered, and a whole replica set may be missing ` +
    '(give the group replica_sets, or give each replica its labels)'
  );
}

function sizeOf({ members, absent }: ReplicaSet): number {
  return members.length + absent.length;
}

/**
 * Whether so many more backends are just what the sets lack. One is, if it makes all the sets equal
 * in size. Several could be a set of their own, so they pass only when every set is half of a pair,
 * as after the loss of a zone: one server, whose replica label shows that it has a peer.
 */
function completeTheSets(count: number, sets: readonly ReplicaSet[]): boolean {
  if (count === 1) {
    const [least, ...others] = sets.map(sizeOf).sort((a, b) => a - b);
    return sets.length > 0 && others.every((size) => size === least + 1);
  }
  const isHalfOfPair = (set: ReplicaSet): boolean =>
    sizeOf(set) === 1 && set.members.some(({ labels, setLabels }) => labels.size > setLabels.size);
  return count === sets.length && sets.every(isHalfOfPair);
}
