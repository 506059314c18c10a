import type { GroupConfig } from '../config/types.ts';
import type { Backend } from './backend.ts';
import type { Source } from './discovery/source.ts';
import { sourcesOf } from './discovery/sources.ts';
import { type Environment, timeoutMsOf } from './environment.ts';
import { type Members, Membership } from './membership.ts';
import { dependsOnFirstContact, formSets, type Topology } from './replica-sets.ts';

/** A DNS name or a file that cannot be looked up is assumed to list two servers. */
const SERVERS_PER_SOURCE = 2;
/** A source is tried this often until it gives a list, and while a server of its group is down. */
const RETRY_MS = 1000;

/** One group of the config: turns what its discovery sources list into replica sets. */
export class Group {
  readonly config: GroupConfig;
  readonly sources: readonly Source[];
  /** The sources whose lists can change. */
  readonly #dynamic: readonly Source[];
  readonly #members: Membership;
  readonly #env: Environment;
  /** The last look-up of each source. */
  readonly #lookups = new Map<Source, { startedMs: number; running?: Promise<void> }>();
  /** The last topology, and what it was formed from. */
  #formed: { topology: Topology; members: Members; unlisted: number } | undefined;
  #closed = false;

  /** `earlier` is the group of this name before a reload. */
  constructor(config: GroupConfig, env: Environment, earlier?: Group) {
    this.config = config;
    this.#env = env;
    this.sources = sourcesOf(config, env.config, earlier?.sources ?? []);
    this.#dynamic = this.sources.filter(({ everyMs, watch }) => everyMs < Infinity || watch);
    const members = earlier ? earlier.#members : undefined;
    this.#members = new Membership(config.name, this.sources, env, members);
    for (const source of this.sources) {
      let errorBefore: string | undefined;
      source.watch?.(() => {
        this.#onLookup(source, errorBefore);
        errorBefore = source.error;
      });
    }
  }

  /** In the order of leadership. */
  get backends(): readonly Backend[] {
    return this.#members.current.listed;
  }

  /** `backends`, and those that have recently left discovery. */
  get known(): readonly Backend[] {
    return this.#members.current.known;
  }

  /** Whether a first look-up or a first call is under way, which may change the topology. */
  get isSettling(): boolean {
    if (this.sources.some((source) => !source.targets && source.error === undefined)) return true;
    return this.backends.some((backend) => this.#waitLeftMs(backend) > 0);
  }

  /** The same object for as long as the backends and their labels, stored ones too, are the same. */
  topology(): Topology {
    const incomplete = this.#dynamic.filter(({ isIncomplete }) => isIncomplete);
    const unlisted = incomplete.some(({ mayListManySets }) => mayListManySets)
      ? Infinity
      : incomplete.length * SERVERS_PER_SOURCE;
    const members = this.#members.current;
    if (this.#formed?.members !== members || this.#formed.unlisted !== unlisted) {
      const topology = formSets(this.config, members.listed, members.departed, unlisted);
      this.#formed = { topology, members, unlisted };
    }
    return this.#formed.topology;
  }

  /** Starts the look-ups that are due. */
  tick(): void {
    // A server that is down may have been replaced.
    const isUrgent = this.backends.some(({ health }) => !health.up && health.lastError);
    for (const source of this.sources.filter(({ everyMs }) => everyMs < Infinity)) {
      const everyMs = Math.min(source.everyMs, source.targets && !isUrgent ? Infinity : RETRY_MS);
      const startedMs = this.#lookups.get(source)?.startedMs ?? -Infinity;
      // Slightly early, or a tick that comes just too soon would delay the look-up by a whole tick.
      if (performance.now() - startedMs > everyMs * 0.9) void this.#lookUp(source);
    }
  }

  /**
   * Waits for the sources and backends that have never answered. While a replica set seems to be
   * missing, it waits for every call to end. Otherwise it waits only for first calls, and not long.
   */
  async settle(): Promise<void> {
    await Promise.all(
      this.sources.filter(({ targets }) => !targets).map((source) => this.#lookUp(source)),
    );
    const calls = new Map<Backend, Promise<unknown>>();
    const seemsComplete = this.#seemsComplete();
    for (const backend of this.backends) {
      if (backend.identity || (this.#waitLeftMs(backend) <= 0 && seemsComplete)) continue;
      const call = backend.refresh().then(() => calls.delete(backend));
      calls.set(backend, call);
    }
    while (calls.size > 0) {
      const first = [...calls].filter(([backend]) => this.#waitLeftMs(backend) > 0);
      if (first.length > 0) {
        // The wait that ends soonest, as the others may be over by then.
        const leftMs = Math.min(...first.map(([backend]) => this.#waitLeftMs(backend)));
        await waitAtMost(leftMs + 1, Promise.all(first.map(([, call]) => call)));
      } else if (this.#seemsComplete()) return;
      else await Promise.race(calls.values());
    }
  }

  /** Looks up every source now, and calls the backends that have never answered. */
  async rediscover(): Promise<void> {
    const call = (backends: readonly Backend[]): Promise<unknown> =>
      Promise.all(backends.map((backend) => backend.identity ?? backend.refreshAfterChange()));
    const before = new Set(this.backends);
    const lookUp = async (source: Source): Promise<void> => {
      await this.#lookUp(source);
      await Promise.all(this.backends.map((each) => !before.has(each) && each.refreshing));
    };
    const dynamic = this.sources.filter(({ everyMs }) => everyMs < Infinity);
    await Promise.all([call(this.backends), ...dynamic.map(lookUp)]);
  }

  close(): void {
    this.#closed = true;
    for (const source of this.sources) source.close?.();
    for (const backend of this.backends) backend.client.close();
  }

  /** Starts a look-up, or joins the one that is running. */
  #lookUp(source: Source): Promise<void> {
    const current = source.watch ? source.update() : this.#lookups.get(source)?.running;
    if (current) return current;
    const [startedMs, errorBefore] = [performance.now(), source.error];
    const running = source.update().then(() => {
      this.#lookups.set(source, { startedMs });
      this.#onLookup(source, errorBefore);
    });
    this.#lookups.set(source, { startedMs, running });
    return running;
  }

  #onLookup({ name, error }: Source, errorBefore: string | undefined): void {
    if (error) this.#env.metrics.discoveryFailed(this.config.name);
    if (error && error !== errorBefore) {
      const fields = { group: this.config.name, source: name, error };
      this.#env.log.warn(fields, 'look-up failed; keeping the last good list');
    }
    if (!this.#closed) this.#members.sync();
  }

  #seemsComplete(): boolean {
    const { sets, unidentified } = this.topology();
    return !unidentified.some(({ missing }) => missing) && !sets.some(dependsOnFirstContact);
  }

  /** Positive while reads should still wait for the first call to identify the backend. */
  #waitLeftMs({ identity, refresher }: Backend): number {
    if (identity || refresher.succeeded !== undefined) return 0;
    return refresher.startedMs + timeoutMsOf('firstContact', this.#env.config) - performance.now();
  }
}

export function waitAtMost(ms: number, work: Promise<unknown>): Promise<unknown> {
  let timer: NodeJS.Timeout;
  const timeout = new Promise((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return Promise.race([work, timeout]).finally(() => clearTimeout(timer));
}
