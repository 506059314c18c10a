import type { Backend } from '../../fleet/backend.ts';
import type { ReplicaSet, Topology } from '../../fleet/replica-sets.ts';
import { type Matcher, matches } from '../../model/matchers.ts';

/** The sets by their values of one label, each as its place in the topology. */
interface Postings {
  readonly byValue: Map<string, number[]>;
  /** The sets that may have any value. */
  readonly unknown: number[];
}

export interface Candidates {
  /** In the order of the topology. */
  readonly sets: readonly ReplicaSet[];
  /** The label that rules the other sets out. */
  readonly label?: string;
}

/** For reads without deduplication, and with it. A topology is replaced when any label changes. */
const indexes = [false, true].map(() => new WeakMap<Topology, Map<string, Postings>>());

/** The sets that the matchers may select, found without a look at each of the others. */
export function candidateSets(
  topology: Topology,
  matchers: readonly Matcher[],
  dedup: boolean,
): Candidates {
  const cache = indexes[Number(dedup)];
  let index = cache.get(topology);
  if (!index) {
    index = buildIndex(topology.sets, dedup);
    cache.set(topology, index);
  }
  let best: Candidates = topology;
  for (const matcher of matchers) {
    const postings = index.get(matcher.name);
    if (!postings) continue;
    const places = placesOf(postings, matcher);
    if (places.length < best.sets.length)
      best = { sets: places.map((place) => topology.sets[place]), label: matcher.name };
  }
  return best;
}

function placesOf({ byValue, unknown }: Postings, matcher: Matcher): readonly number[] {
  const values =
    matcher.op === '=' ? [matcher.value] : [...byValue.keys()].filter((v) => matches(matcher, v));
  let places = unknown;
  for (const value of values) {
    const more = byValue.get(value);
    if (!more) continue;
    if (places === unknown) places = [...unknown];
    places.push(...more);
  }
  return places === unknown ? unknown : [...new Set(places)].sort((a, b) => a - b);
}

function buildIndex(sets: readonly ReplicaSet[], dedup: boolean): Map<string, Postings> {
  const valuesOfSets = sets.map((set) => valuesOf(set, dedup));
  const index = new Map<string, Postings>();
  for (const name of new Set(valuesOfSets.flatMap((values) => [...values.keys()]))) {
    const { byValue, unknown }: Postings = { byValue: new Map(), unknown: [] };
    valuesOfSets.forEach((values, place) => {
      if (!values.has(name)) unknown.push(place);
      for (const value of values.get(name) ?? []) {
        if (!byValue.has(value)) byValue.set(value, []);
        byValue.get(value)?.push(place);
      }
    });
    index.set(name, { byValue, unknown });
  }
  return index;
}

/** Every value that the set's series can have, for each label of which that is known. */
function valuesOf(set: ReplicaSet, dedup: boolean): Map<string, Set<string>> {
  const values = new Map<string, Set<string>>();
  if (hasReadyAbsentPod(set)) return values;
  const backends = identifiedIn(set);
  const labels = backends.map((backend) => backend.outputLabels(dedup));
  for (const name of labels[0]?.keys() ?? []) {
    const external = labels.flatMap((each) => each.get(name) ?? []);
    const stored = storedValuesOf(backends, name);
    if (stored && external.length === backends.length)
      values.set(name, new Set([...external, ...stored]));
  }
  return values;
}

/** A pod that has just become ready may be about to answer, perhaps with other labels. */
export function hasReadyAbsentPod({ absent }: ReplicaSet): boolean {
  return absent.some(({ down }) => !down);
}

/** The backends of the set whose labels are known, its members first. */
export function identifiedIn({ members, absent, departed }: ReplicaSet): Backend[] {
  return [...members, ...absent, ...departed].filter(({ identity }) => identity);
}

/**
 * What one replica stores, its peer may well store too. Only a label API lists every value: those
 * that reads have met prove nothing about the others, so without one the values are unknown.
 */
export function storedValuesOf(replicas: readonly Backend[], name: string): string[] | undefined {
  if (!replicas.some(({ identity }) => identity?.stored?.names)) return undefined;
  return replicas.flatMap((backend) => backend.storedValues(name));
}
