import { parseAddress } from '../../config/address.ts';
import type { StringMap } from '../../config/types.ts';

export interface ListedTarget {
  readonly url: URL;
  readonly labels: StringMap;
}

const SHAPE = 'expected a list such as [{targets: ["host:9090"], labels: {region: eu}}]';

/** The targets in a decoded list of target groups, the format of Prometheus's file_sd and http_sd. */
export function targetsIn(groups: unknown, scheme: string): ListedTarget[] {
  if (!Array.isArray(groups)) throw new Error(SHAPE);
  return groups.flatMap((group: { targets?: unknown; labels?: unknown } | null) => {
    const { targets, labels, ...unknown } = group ?? {};
    // As in Prometheus, a label without a value has the empty one.
    const pairs = Object.entries(labels ?? {}).map(([name, value]) => [name, value ?? '']);
    const isValid =
      typeof group === 'object' &&
      !Array.isArray(group) &&
      typeof (labels ?? {}) === 'object' &&
      Array.isArray(targets ?? []) &&
      Object.keys(unknown).length === 0 &&
      pairs.every(([, value]) => typeof value === 'string');
    if (!isValid) throw new Error(SHAPE);
    const all: StringMap = Object.fromEntries(pairs);
    const visible = Object.fromEntries(pairs.filter(([name]) => !name.startsWith('__')));
    return ((targets ?? []) as unknown[]).map((target, i) => {
      const address =
        typeof target === 'string' ? parseAddress(target, all.__scheme__ || scheme) : undefined;
      if (address?.lookup !== 'none')
        throw new Error(`target ${i + 1} of a group is not a host and port`);
      return { url: address.url, labels: visible };
    });
  });
}
