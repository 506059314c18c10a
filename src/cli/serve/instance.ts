import { setTimeout as sleep } from 'node:timers/promises';
import { Registry } from 'prom-client';
import type { Settings } from '../../config/settings.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { createApp } from '../../http/app.ts';
import type { ReloadFailure, Services } from '../../http/context.ts';
import { HttpServer, type ListenAddress } from '../../http/server.ts';
import type { Address } from '../../promql/process/supervised.ts';
import { Promql } from '../../promql/promql.ts';
import { Gateway } from '../../read/gateway.ts';
import { RulerLink } from '../../rules/link.ts';
import { peerRoutes } from '../../rules/peer-routes.ts';
import { VERSION } from '../../runtime/version.ts';
import type { Logger } from '../../telemetry/log.ts';
import { createMetrics, type Metrics } from '../../telemetry/metrics.ts';
import { exposeState, type SetState } from '../../telemetry/state.ts';
import { memoryShare } from './memory.ts';

export interface InstanceOptions {
  readonly log: Logger;
  readonly routePrefix?: string;
  readonly corsOrigin?: string;
  /** How many instances share the memory budget. */
  readonly workers?: number;
  /** Gives the metrics of all workers together, as text. */
  readonly exposition?: () => Promise<string>;
  readonly activity?: Services['activity'];
  readonly onStarved?: (backend: string) => void;
  readonly reload?: Services['reload'];
  /** Whether PromQL goes to a reader of the gateway's own. */
  readonly hasReader?: boolean;
  readonly pushesDown?: boolean;
}

/** One process's gateway, HTTP server and metrics, wired together. */
export class Instance {
  readonly registry = new Registry();
  readonly metrics: Metrics = createMetrics(this.registry);
  readonly gateway: Gateway;
  readonly promql: Promql;
  readonly ruler: RulerLink | undefined;
  readonly #server: HttpServer;
  #settings: Settings;
  #ready = true;
  #reloadFailure: ReloadFailure | undefined;

  constructor(settings: Settings, options: InstanceOptions) {
    const { log, exposition, activity, onStarved, reload } = options;
    const { routePrefix = '', workers = 1, hasReader = false, pushesDown = false } = options;
    const { metrics, registry } = this;
    this.#settings = settings;
    const gateway = new Gateway(settings.config, {
      log,
      metrics,
      onStarved,
      memoryFor: (config) =>
        memoryShare(
          config,
          workers,
          process.constrainedMemory(),
          hasReader ? process.env : undefined,
        ),
    });
    this.gateway = gateway;
    exposeState(registry, {
      version: VERSION,
      budget: gateway.budget,
      sets: () => setStates(gateway.fleet),
      backends: () =>
        gateway.fleet.allBackends.map(({ group, name, health }) => ({
          group,
          backend: name,
          up: health.up,
          ejected: health.ejected,
        })),
    });
    this.promql = new Promql(gateway, { hasReader, pushesDown, workers });
    const ruler = hasReader ? new RulerLink(gateway) : undefined;
    this.ruler = ruler;
    ruler?.setRuleFiles(settings.ruleFiles ?? []);
    const services: Services = {
      gateway,
      log,
      metrics,
      routePrefix,
      corsOrigin: options.corsOrigin,
      web: () => this.#settings.web,
      isReady: () => this.#ready,
      hasReader,
      awaited: () => {
        if (hasReader && !this.promql.link?.reader) return 'reader';
        // Rules that a reload adds must not take a serving gateway out of its load balancer.
        const needsRuler = [settings, this.#settings].every(
          ({ config }) => config.rules?.files.length,
        );
        return needsRuler && !ruler?.isConnected ? 'ruler' : undefined;
      },
      ruleGroups: async () => ruler?.groups() ?? [],
      reloadFailure: () => this.#reloadFailure,
      reload,
      exposition: exposition ?? (() => registry.metrics()),
      activity: activity ?? (async () => gateway.queryLog.activity),
    };
    const more = {
      '/api/v1': this.promql.routes,
      ...(ruler && { '/ruler': peerRoutes(services, ruler) }),
    };
    this.#server = new HttpServer(services, createApp(services, more));
  }

  get reloadFailure(): ReloadFailure | undefined {
    return this.#reloadFailure;
  }

  async listen(address: ListenAddress): Promise<string> {
    await this.promql.link?.server.listen();
    await this.ruler?.server.listen();
    return this.#server.listen(address);
  }

  reconfigure(settings: Settings): void {
    this.#settings = settings;
    this.gateway.reconfigure(settings.config);
    this.promql.reconfigure();
    this.ruler?.setRuleFiles(settings.ruleFiles ?? []);
    this.#server.refresh();
    this.reloaded();
  }

  rulerMoved(address: Address): void {
    this.gateway.rulerMoved(address);
    this.ruler?.connect(address);
  }

  /** Records how a reload went, for the metrics and the status page. */
  reloaded(failure?: ReloadFailure): void {
    this.#reloadFailure = failure;
    this.metrics.reloaded(!failure);
  }

  /** Fails the readiness probe, serves on until load balancers notice, then lets reads finish. */
  async shutDown(withDelay: boolean): Promise<void> {
    const { timeouts } = this.gateway.config;
    this.#ready = false;
    if (withDelay) await sleep(timeouts.shutdown_delay, undefined, { ref: false });
    await this.close(timeouts.shutdown);
  }

  async close(graceMs = 0): Promise<void> {
    await this.#server.close(graceMs);
    // Only now, as the queries that were running needed their reads.
    this.promql.close();
    this.ruler?.close();
    this.gateway.close();
  }
}

function setStates(fleet: Fleet): SetState[] {
  return fleet.groups.flatMap((each) => {
    const { name: group, optional } = each.config;
    const { sets, unidentified } = each.topology();
    const states = sets.map(({ name, members, absent, departed }) => ({
      group,
      optional,
      set: name,
      replicas: members.length + absent.length,
      replicasUp: members.filter(({ health }) => health.up).length,
      replicasGone: departed.length,
    }));
    for (const { name: set, backends } of unidentified) {
      const replicas = backends.length;
      if (set) states.push({ group, optional, set, replicas, replicasUp: 0, replicasGone: 0 });
    }
    const missing = unidentified
      .filter((each) => each.missing && !each.name)
      .map(({ backends }) => backends.length);
    if (missing.length === 0) return states;
    return [
      ...states,
      {
        group,
        optional,
        set: `${group} (never answered)`,
        replicas: missing.reduce((a, b) => a + b),
        replicasUp: 0,
        replicasGone: 0,
      },
    ];
  });
}
