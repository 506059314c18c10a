import type { Target } from '../../backend/client/target.ts';
import { parseAddress } from '../../config/address.ts';
import type { StringMap } from '../../config/types.ts';

/** One entry of a group's `replicas` or `files`, and the servers that it stands for now. */
export interface Source {
  /** The same for the same entry in another version of the config. Holds no secret. */
  readonly name: string;
  /** Unset until the first look-up that works. A failed one leaves the last good list. */
  targets: readonly Target[] | undefined;
  /** Why the last look-up failed. */
  error: string | undefined;
  /** No look-up has worked in full yet, so there may be servers beyond `targets`. */
  readonly isIncomplete: boolean;
  /** While incomplete, it counts as a set that is down, rather than as two silent servers. */
  readonly hidesSets?: boolean;
  /** The pods have yet to be listed again, so a pod's address in `targets` may be another's by now. */
  readonly isStale?: boolean;
  /** The time between look-ups. */
  readonly everyMs: number;
  /** Looks the servers up again. Never rejects: a failure is put in `error`. */
  update(): Promise<void>;
  /** For a source that is told of changes: calls back after each, and each failure, until closed. */
  watch?(onChange: () => void): void;
  close?(): void;
}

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
