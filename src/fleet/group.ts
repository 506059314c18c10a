import type { GroupConfig } from '../config/types.ts';
import type { Backend } from './backend.ts';
import type { Source } from './discovery/source.ts';
import { Lookups, sourcesOf } from './discovery/sources.ts';
import type { Environment } from './environment.ts';
import { Membership } from './membership.ts';
import { dependsOnFirstContact, formSets, type Topology } from './replica-sets.ts';

/** A DNS name or a file that cannot be looked up is assumed to list two servers. */
const SERVERS_PER_SOURCE = 2;

/** One group of the config: turns what its discovery sources list into replica sets. */
export class Group {
  readonly config: GroupConfig;
  readonly sources: readonly Source[];
  readonly #graceMs: number;
  readonly #members: Membership;
  readonly #lookups: Lookups;
  #closed = false;

  /** `earlier` is the group of this name before a reload. */
  constructor(config: GroupConfig, env: Environment, earlier?: Group) {
    this.config = config;
    this.#graceMs = env.config.timeouts.straggler;
    this.sources = sourcesOf(config, env.config, earlier?.sources ?? []);
    this.#members = new Membership(
      config.name,
      this.sources,
      env,
      earlier ? earlier.#members : undefined,
    );
    this.#lookups = new Lookups(config.name, env, () => {
      if (!this.#closed) this.#members.sync();
    });
    for (const source of this.sources) this.#lookups.watch(source);
  }

  /** In the order of leadership. */
  get backends(): Backend[] {
    return this.#members.backends;
  }

  /** `backends`, and those that have recently left discovery. */
  get known(): Backend[] {
    return this.#members.known;
  }

  /** Whether a first look-up or a first call is under way, which may change the topology. */
  get isSettling(): boolean {
    if (this.sources.some((source) => !source.targets && source.error === undefined)) return true;
    return this.backends.some((backend) => isAwaited(backend, this.#graceMs));
  }

  topology(): Topology {
    const incomplete = this.sources.filter(({ isIncomplete }) => isIncomplete);
    const unlisted = incomplete.some(({ hidesSets }) => hidesSets)
      ? Infinity
      : incomplete.length * SERVERS_PER_SOURCE;
    return formSets(this.config, this.backends, this.#members.expireDeparted(), unlisted);
  }

  /** Starts the look-ups that are due. */
  tick(): void {
    // A server that is down may have been replaced.
    const isUrgent = this.backends.some(({ health }) => !health.up && health.lastError);
    for (const source of this.sources) this.#lookups.startIfDue(source, isUrgent);
  }

  /** Waits for the sources and backends that have never answered. */
  async settle(): Promise<void> {
    await Promise.all(
      this.sources.filter(({ targets }) => !targets).map((source) => this.#lookups.start(source)),
    );
    await awaitFirstContact(this.backends, this.#graceMs, () => {
      const { sets, unidentified } = this.topology();
      return !unidentified.some(({ missing }) => missing) && !sets.some(dependsOnFirstContact);
    });
  }

  /** Looks up every source now, and calls the backends that have never answered. */
  async rediscover(): Promise<void> {
    const call = (backends: readonly Backend[]): Promise<unknown> =>
      Promise.all(backends.map((backend) => backend.identity ?? backend.refreshAfterChange()));
    const before = this.backends;
    const lookUp = async (source: Source): Promise<void> => {
      await this.#lookups.start(source);
      await Promise.all(this.backends.map((each) => !before.includes(each) && each.refreshing));
    };
    const dynamic = this.sources.filter(({ everyMs }) => everyMs < Infinity);
    await Promise.all([call(before), ...dynamic.map(lookUp)]);
  }

  close(): void {
    this.#closed = true;
    for (const source of this.sources) source.close?.();
    for (const backend of this.backends) backend.client.close();
  }
}

function graceLeftMs(backend: Backend, graceMs: number): number {
  return backend.refreshStartedMs + graceMs - performance.now();
}

/** Whether the first call to identify the backend is running, and began within `graceMs`. */
export function isAwaited(backend: Backend, graceMs: number): boolean {
  return !backend.identity && backend.attempts === 0 && graceLeftMs(backend, graceMs) > 0;
}

/**
 * Waits for unidentified backends to report their labels. While a replica set seems to be missing
 * (`isComplete` is false), it waits for every call to end. Otherwise it waits only for first calls,
 * and no longer than `graceMs`.
 */
export async function awaitFirstContact(
  backends: readonly Backend[],
  graceMs: number,
  isComplete: () => boolean,
): Promise<void> {
  const calls = new Map<Backend, Promise<unknown>>();
  for (const backend of backends) {
    if (backend.identity || (isComplete() && !isAwaited(backend, graceMs))) continue;
    calls.set(
      backend,
      backend.refresh().then(() => calls.delete(backend)),
    );
  }
  while (calls.size > 0) {
    const awaited = [...calls.keys()].filter((backend) => isAwaited(backend, graceMs));
    if (awaited.length === 0 && isComplete()) return;
    const leftMs = Math.max(0, ...awaited.map((backend) => graceLeftMs(backend, graceMs)));
    let timer: NodeJS.Timeout | undefined;
    const grace = new Promise((resolve) => {
      if (leftMs > 0) timer = setTimeout(resolve, leftMs + 1);
    });
    await Promise.race([...calls.values(), grace]);
    clearTimeout(timer);
  }
}
