import { formatLabels, formatName } from '../../model/labels.ts';
import type { Backend } from '../backend.ts';
import type { ReplicaSet } from '../replica-sets.ts';

/** Such a label says which data a server holds, so removing it would merge different series. */
const NAMES_DATA =
  /(^|[^a-z])(cluster|region|env|environment|stage|tier|dc|datacent(er|re)|site|location|tenant|team|customer|account|project|namespace|shard|app|service)(_?(id|name))?$|^prometheus$/i;

/** Two sets that look like one pair whose replica label the gateway does not know. */
export interface SplitPair {
  readonly first: LoneSet;
  readonly second: LoneSet;
  readonly label: string;
}

interface LoneSet {
  readonly set: ReplicaSet;
  readonly server: Backend;
}

/** The labels that whole sets have, which therefore tell sets apart, not replicas. */
export function labelsOfWholeSets(sets: readonly ReplicaSet[]): Set<string> {
  return new Set(sets.flatMap((set) => (serversOf(set).length > 1 ? [...set.labels.keys()] : [])));
}

/** Those that are down count too, and those that have left while they keep the set required. */
function serversOf({ members, absent, departed }: ReplicaSet): Backend[] {
  return members.length + absent.length > 0 ? [...members, ...absent] : departed.slice(-1);
}

/** Finds lone servers among one group's sets that differ only in the value of one label. */
export function findSplitPairs(
  sets: readonly ReplicaSet[],
  ruledOut: ReadonlySet<string>,
): SplitPair[] {
  const firsts = new Map<string, LoneSet>();
  return sets.flatMap((set) => {
    const servers = serversOf(set);
    if (servers.length !== 1) return [];
    const second = { set, server: servers[0] };
    const pairs = [...set.labels.keys()].flatMap((label) => {
      if (ruledOut.has(label) || NAMES_DATA.test(label)) return [];
      const rest = new Map([...set.labels].filter(([name]) => name !== label));
      const key = formatLabels(rest) + label;
      const first = firsts.get(key);
      if (!first) firsts.set(key, second);
      return first &&
        first.set.owner === set.owner &&
        !shareReplicaName(first.server, second.server)
        ? [{ first, second, label }]
        : [];
    });
    // One warning for each set, where one for each pair of sets would flood the list.
    return pairs.slice(0, 1);
  });
}

/** Two servers that both have `replica="a"` are the first replicas of two sets. */
function shareReplicaName(a: Backend, b: Backend): boolean {
  return [...a.replicaLabels].some(([name, value]) => b.labels.get(name) === value);
}

export function describeSplitPair({ first, second, label }: SplitPair): string {
  const [a, b] = [first.server, second.server];
  const { config } = a.env;
  // Setting the key ends the defaults, which other sets may rely on.
  const fix = config.flags?.hasFile
    ? `add it to dedup.replica_labels${config.dedup.replica_labels ? '' : ', beside any other replica label in use'}`
    : `add --dedup.replica-label=${formatName(label)}`;
  return (
    `${a.name} and ${b.name} differ only in the label ${formatName(label)}, which is not a replica label, so their ` +
    `series are not deduplicated, and neither covers for the other. If they scrape the same targets, ${fix}. If not, that would merge different series.`
  );
}
