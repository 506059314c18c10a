import type { Target } from '../../backend/client/target.ts';
import { parseAddress } from '../../config/address.ts';
import type { StringMap } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';

/** One entry in a group's config, and the servers that it lists now. Subclasses look them up. */
export class Source {
  /** The same for the same entry in another version of the config. Holds no secret. */
  readonly name: string;
  /** The time between look-ups. */
  readonly everyMs: number;
  /** Unset until the first look-up that works. A failed one leaves the last good list. */
  targets: readonly Target[] | undefined;
  /** Why the last look-up failed. */
  error: string | undefined;
  /** If so, it counts as a set that is down while it is incomplete, and not as two servers. */
  readonly mayListManySets: boolean = false;
  /** The pods have yet to be listed again, so a pod's address in `targets` may be another's by now. */
  isStale = false;

  constructor(name: string, everyMs: number, targets?: readonly Target[]) {
    this.name = name;
    this.everyMs = everyMs;
    this.targets = targets;
  }

  /** No look-up has worked in full yet, so there may be servers beyond `targets`. */
  get isIncomplete(): boolean {
    return !this.targets;
  }

  /** Looks the servers up again. Never rejects: a failure is put in `error`. */
  async update(): Promise<void> {
    try {
      await this.lookUp?.();
      this.error = undefined;
    } catch (error) {
      this.error = messageOf(error);
    }
  }

  /** Sets `targets`, or throws. */
  protected lookUp?(): Promise<void>;
  /** In place of look-ups: calls back after each change, and each failure, until closed. */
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
