// Finds the replicas' copies of each item, and picks among them.

/**
 * Groups the items of several replicas into the copies of each item, in order of first appearance.
 * Two items of one replica are never copies of each other. The keys go from strict to loose, and a
 * looser one pairs only what the stricter ones left over.
 *
 * Say the keys are name with file, then name. If replica a has x in 1.yml and x in 2.yml, and
 * replica b has x in 2.yml and x in 3.yml, the two in 2.yml are paired, and then the other two.
 */
export function findCopies<T>(
  lists: readonly (readonly T[])[],
  ...keys: readonly ((item: T) => unknown)[]
): T[][] {
  const all: T[][] = [];
  const indexes = keys.map((key) => new CopyIndex(key));
  for (const list of lists) {
    const paired = new Set<T[]>();
    let left = list;
    for (const index of indexes) if (left.length > 0) left = index.pair(left, all, paired);
    for (const item of left) all.push([item]);
  }
  return all;
}

/** The items found so far, by one key. Each is keyed once, however many replicas there are. */
class CopyIndex<T> {
  readonly #key: (item: T) => unknown;
  readonly #byKey = new Map<string, T[][]>();
  #indexed = 0;

  constructor(key: (item: T) => unknown) {
    this.#key = key;
  }

  /** Adds each item to the first of `all` with its key that is not yet `paired`. Gives the rest. */
  pair(items: readonly T[], all: readonly T[][], paired: Set<T[]>): readonly T[] {
    if (all.length === 0) return items;
    for (const copies of all.slice(this.#indexed))
      append(this.#byKey, JSON.stringify(this.#key(copies[0])), copies);
    this.#indexed = all.length;
    const passed = new Map<T[][], number>();
    return items.filter((item) => {
      const candidates = this.#byKey.get(JSON.stringify(this.#key(item)));
      if (!candidates) return true;
      let at = passed.get(candidates) ?? 0;
      while (paired.has(candidates[at])) at++;
      passed.set(candidates, at);
      if (at === candidates.length) return true;
      candidates[at].push(item);
      paired.add(candidates[at]);
      return false;
    });
  }
}

function append<K, T>(groups: Map<K, T[]>, key: K, item: T): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) append(groups, keyOf(item), item);
  return groups;
}

/** The copy with the highest score. Later scores break ties, and then the leader wins. */
export function bestOf<T>(copies: readonly T[], ...scores: readonly ((copy: T) => number)[]): T {
  return copies.reduce((best, copy) => {
    const lead = scores.map((score) => score(copy) - score(best)).find(Boolean) ?? 0;
    return lead > 0 ? copy : best;
  });
}

/** A time of the JSON API as a score. NaN, for one that is missing, ties with any other. */
export function timeScore(time: unknown): number {
  return typeof time === 'string' ? Date.parse(time) : Number.NaN;
}
