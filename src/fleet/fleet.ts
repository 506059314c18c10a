import { createHash } from 'node:crypto';
import { StatusError } from '../backend/errors.ts';
import type { Config, GroupConfig } from '../config/types.ts';
import { HOP_LABEL } from '../model/labels.ts';
import type { Matcher } from '../model/matchers.ts';
import type { Backend } from './backend.ts';
import { sourcesOf } from './discovery/sources.ts';
import { type Environment, timeoutMsOf } from './environment.ts';
import { Group, waitAtMost } from './group.ts';
import { needsClientHeaders, Prober } from './probe.ts';
import type { QueryUrlResult } from './warnings/query-url.ts';

const TICK_MS = 500;
/** How soon a backend that failed to identify itself is tried again. */
const RETRY_MS = 1000;
/** Before each probe, as a replica that has just failed needs time to recover. */
const PROBE_AFTER_MS = 2000;
/** How long a failed read waits for discovery to find other servers. */
const REDISCOVER_MS = 500;

/** All the backends of one configuration, and the background work that discovers, identifies and probes them. */
export class Fleet {
  readonly env: Environment;
  readonly groups: readonly Group[];
  /** The rulers, whose series are the results of rules. They are no part of the configured groups. */
  readonly rulers: Group | undefined;
  /** How `query_url` answered when it was last tried. */
  queryUrl: QueryUrlResult | undefined;
  /** Whether a backend has sent one of the gateway's own queries back to it. */
  wasEchoed: boolean;
  readonly #prober = new Prober();
  readonly #timer: NodeJS.Timeout;

  /** Takes over from `earlier`, the fleet before a reload, and closes it. Running reads go on. */
  constructor(env: Omit<Environment, 'hop'>, earlier?: Fleet, rulers?: GroupConfig) {
    this.env = { ...env, hop: hopMatcher(env.config) };
    this.wasEchoed = earlier?.wasEchoed ?? false;
    this.groups = env.config.groups.map((group) => {
      const before = earlier?.groups.find(({ config }) => config.name === group.name);
      return new Group(group, this.env, before);
    });
    this.rulers = rulers && new Group(rulers, this.env, earlier?.rulers);
    const kept = new Set(this.allBackends.map(({ metrics }) => metrics));
    for (const { metrics } of earlier?.allBackends ?? []) if (!kept.has(metrics)) metrics.forget();
    env.metrics.setGroups(this.allGroups.map(({ config }) => config.name));
    earlier?.close();
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.#tick();
  }

  get backends(): Backend[] {
    return this.groups.flatMap((group) => group.backends);
  }

  get allGroups(): readonly Group[] {
    return this.rulers ? [...this.groups, this.rulers] : this.groups;
  }

  get allBackends(): Backend[] {
    return this.allGroups.flatMap((group) => group.backends);
  }

  /**
   * For a read that has failed in these groups, with a plan made at `plannedMs`. Looks for servers
   * that have become ready since, as in a rolling restart, and returns whether there are any.
   */
  async findNewBackends(groupNames: readonly string[], plannedMs: number): Promise<boolean> {
    const groups = this.allGroups.filter(({ config }) => groupNames.includes(config.name));
    const isNew = ({ firstIdentifiedMs }: Backend): boolean => firstIdentifiedMs >= plannedMs;
    await waitAtMost(REDISCOVER_MS, Promise.all(groups.map((group) => group.rediscover())));
    return groups.some(({ backends }) => backends.some(isNew));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const group of this.allGroups) group.close();
  }

  #tick(): void {
    for (const group of this.allGroups) group.tick();
    const { refresh_interval } = this.env.config.discovery;
    for (const backend of this.allBackends) {
      const everyMs = backend.identified ? refresh_interval : Math.min(RETRY_MS, refresh_interval);
      if (performance.now() - backend.refreshStartedMs > everyMs) void backend.refresh('schedule');
      if (backend.health.failures > 0 && !backend.down) void this.#probe(backend);
    }
  }

  async #probe(backend: Backend): Promise<void> {
    const { config } = this.env;
    const { health, slots } = backend;
    // Where the gateway's own stalled streams hold the read slots, the delay is not the replica's.
    if (this.#prober.runningMs(backend) > config.timeouts.straggler && !slots.hasStalled)
      health.probeIsLate();
    const error = await this.#prober.probeIfDue(backend, {
      firstAfterMs: health.awaitsProbe ? 0 : PROBE_AFTER_MS,
      retryAfterMs: PROBE_AFTER_MS,
      timeoutMs: timeoutMsOf('probe', config),
    });
    if (!error || (error.fault === 'timeout' && slots.hasStalled)) return;
    // A server that refuses the probe itself does answer, and would otherwise never be back in use.
    const isRefusal = error instanceof StatusError && error.blameless;
    if (isRefusal || needsClientHeaders(backend, error)) health.readSucceeded();
    else health.probeFailed(error);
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
