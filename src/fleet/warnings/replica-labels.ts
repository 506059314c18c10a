import { formatLabels, formatName } from '../../model/labels.ts';
import type { Backend } from '../backend.ts';
import type { ReplicaSet } from '../replica-sets.ts';

/** Such a label says which data a server holds, so removing it would merge different series. */
const NAMES_DATA =
  /(^|[^a-z])(cluster|region|env|environment|stage|tier|dc|datacent(er|re)|site|location|tenant|team|customer|account|project|namespace|shard|app|service)(_?(id|name))?$|^prometheus$/i;

/** Two sets that look like one pair whose replica label the gateway does not know. */
export interface SplitPair {
  readonly first: ReplicaSet;
  readonly second: ReplicaSet;
  readonly label: string;
}

/** The labels that whole sets have, which therefore tell sets apart, not replicas. */
export function labelsOfWholeSets(sets: readonly ReplicaSet[]): Set<string> {
  return new Set(sets.flatMap(({ members, labels }) => (members[1] ? [...labels.keys()] : [])));
}

/** Finds lone servers among one group's sets that differ only in the value of one label. */
export function findSplitPairs(
  sets: readonly ReplicaSet[],
  ruledOut: ReadonlySet<string>,
): SplitPair[] {
  const firsts = new Map<string, ReplicaSet>();
  return sets.filter(isLoneAndWorking).flatMap((second) => {
    const pairs = [...second.labels.keys()].flatMap((label) => {
      if (ruledOut.has(label) || NAMES_DATA.test(label)) return [];
      const rest = new Map([...second.labels].filter(([name]) => name !== label));
      const key = formatLabels(rest) + label;
      const first = firsts.get(key);
      if (!first) firsts.set(key, second);
      return first &&
        first.owner === second.owner &&
        !shareReplicaName(first.members[0], second.members[0])
        ? [{ first, second, label }]
        : [];
    });
    // One warning for each set, where one for each pair of sets would flood the list.
    return pairs.slice(0, 1);
  });
}

function isLoneAndWorking({ members, absent }: ReplicaSet): boolean {
  return (
    members.length === 1 &&
    absent.length === 0 &&
    (members[0].health.up || !members[0].health.lastError)
  );
}

/** Two servers that both have `replica="a"` are the first replicas of two sets. */
function shareReplicaName(a: Backend, b: Backend): boolean {
  return [...a.labels].some(
    ([name, value]) => !a.setLabels.has(name) && b.labels.get(name) === value,
  );
}

export function describeSplitPair({ first, second, label }: SplitPair): string {
  const [a, b] = [first.members[0], second.members[0]];
  const { config } = a.env;
  // Setting the key ends the defaults, which other sets may rely on.
  const fix = config.flags?.hasFile
    ? `add it to dedup.replica_labels${config.dedup.replica_labels ? '' : ', beside any other replica label in use'}`
    : `add --dedup.replica-label=${formatName(label)}`;
  return (
    `${a.name} and ${b.name} differ only in the label ${formatName(label)}, which is not a replica label, so their ` +
    `series are not deduplicated. If they scrape the same targets, ${fix}. If not, that would merge different series.`
  );
}
