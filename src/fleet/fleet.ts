import { createHash } from 'node:crypto';
import { asBackendError } from '../backend/errors.ts';
import type { Config } from '../config/types.ts';
import type { Matcher } from '../model/matchers.ts';
import type { Backend } from './backend.ts';
import { sourcesOf } from './discovery/sources.ts';
import type { Environment } from './environment.ts';
import { Group } from './group.ts';
import { probe } from './probe.ts';
import type { QueryUrlResult } from './warnings/query-url.ts';

/** A matcher on this label marks a gateway's own queries, so that it can detect a loop. */
export const HOP_LABEL = '__promweave_hop__';
const TICK_MS = 500;
/** How soon a backend that failed to identify itself is tried again. */
const RETRY_MS = 1000;
/** How long a failed read waits for news of other servers. */
const REDISCOVER_MS = 500;

/** All the backends of one configuration, and the background work that keeps them known. */
export class Fleet {
  readonly env: Environment;
  readonly groups: readonly Group[];
  /** How `query_url` answered when it was last tried. */
  queryUrl: QueryUrlResult | undefined;
  /** Whether a backend has sent one of the gateway's own queries back to it. */
  wasEchoed: boolean;
  readonly #probing = new Set<Backend>();
  readonly #probedMs = new WeakMap<Backend, number>();
  readonly #timer: NodeJS.Timeout;

  /** Takes over from `earlier`, the fleet before a reload, and closes it. Running reads go on. */
  constructor(env: Omit<Environment, 'hop'>, earlier?: Fleet) {
    this.env = { ...env, hop: hopMatcher(env.config) };
    this.wasEchoed = earlier?.wasEchoed ?? false;
    this.groups = env.config.groups.map(
      (group) =>
        new Group(
          group,
          this.env,
          earlier?.groups.find(({ config }) => config.name === group.name),
        ),
    );
    const kept = this.backends;
    for (const { group, name, metrics } of earlier?.backends ?? []) {
      if (!kept.some((backend) => backend.group === group && backend.name === name))
        metrics.forget();
    }
    earlier?.close();
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.#tick();
  }

  get backends(): Backend[] {
    return this.groups.flatMap((group) => group.backends);
  }

  /**
   * For a read that has failed in these groups, with a plan made at `plannedMs`. Looks for servers
   * that have become ready since, as in a rolling restart, and says whether there are any.
   */
  async findNewBackends(groupNames: readonly string[], plannedMs: number): Promise<boolean> {
    const groups = this.groups.filter(({ config }) => groupNames.includes(config.name));
    const isNew = ({ firstIdentifiedMs }: Backend): boolean => firstIdentifiedMs >= plannedMs;
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.all(groups.map((group) => group.rediscover())),
      new Promise((resolve) => {
        timer = setTimeout(resolve, REDISCOVER_MS);
      }),
    ]);
    clearTimeout(timer);
    return groups.some(({ backends }) => backends.some(isNew));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const group of this.groups) group.close();
  }

  #tick(): void {
    for (const group of this.groups) group.tick();
    const { refresh_interval } = this.env.config.discovery;
    for (const backend of this.backends) {
      const everyMs = backend.identified ? refresh_interval : Math.min(RETRY_MS, refresh_interval);
      if (performance.now() - backend.refreshStartedMs > everyMs) void backend.refresh('schedule');
      if (backend.health.ejected) void this.#probe(backend);
    }
  }

  async #probe(backend: Backend): Promise<void> {
    // The first probe waits too: a replica that has just failed three reads needs a moment.
    const lastMs = this.#probedMs.get(backend);
    if (lastMs === undefined) this.#probedMs.set(backend, performance.now());
    if (this.#probing.has(backend) || performance.now() - (lastMs ?? Infinity) < 2 * RETRY_MS)
      return;
    this.#probing.add(backend);
    try {
      await probe(backend, this.env.config.timeouts.straggler);
      backend.readSucceeded();
      this.#probedMs.delete(backend);
    } catch (error) {
      backend.health.readFailed(asBackendError(error));
      this.#probedMs.set(backend, performance.now());
    } finally {
      this.#probing.delete(backend);
    }
  }
}

/** A hash of the sources: equal for the pods of one gateway, different for a gateway in front. */
function hopMatcher(config: Config): Matcher {
  const groups = config.groups.map((group) => [
    group.name,
    sourcesOf(group, config, []).map(({ name }) => name),
  ]);
  const id = createHash('sha256').update(JSON.stringify(groups)).digest('hex').slice(0, 16);
  return { name: HOP_LABEL, op: '!=', value: id };
}
