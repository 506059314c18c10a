import { setMaxListeners } from 'node:events';
import type { Config } from '../config/types.ts';
import { Fleet } from '../fleet/fleet.ts';
import { rulersGroup } from '../fleet/rulers.ts';
import type { LabelMap } from '../model/labels.ts';
import { MemoryBudget } from '../runtime/memory-budget.ts';
import type { ReadType, Telemetry } from '../telemetry/metrics.ts';
import { Admission } from './admission.ts';
import { groupsIn, type Scope } from './plan/resolved-query.ts';
import { QueryLog } from './query-log.ts';
import { RequestContext, type RequestOptions } from './request.ts';

const RULES_SHARE = 0.25;

export interface GatewayOptions extends Telemetry {
  /** This process's memory budget under a configuration. */
  readonly memoryFor: (config: Config) => number;
  /** Called when a read waits long for a backend's first byte: another worker may hold its slots. */
  readonly onStarved?: (backend: string) => void;
}

/** Starts requests, and owns what they share: the fleet, the memory budget, admission and the log. */
export class Gateway {
  readonly budget = new MemoryBudget(0);
  readonly queryLog: QueryLog;
  /** The reads of rules have their own, so that no query can make them fail. */
  readonly #rulesBudget = new MemoryBudget(0);
  #ruler: { url: string; password: string } | undefined;
  readonly #options: GatewayOptions;
  readonly #admission: Admission;
  readonly #stopped = new AbortController();
  #fleet: Fleet;

  constructor(config: Config, options: GatewayOptions) {
    this.#options = options;
    this.#shareMemory(config);
    this.queryLog = new QueryLog(options);
    this.#admission = new Admission(this.budget);
    setMaxListeners(0, this.#stopped.signal);
    this.#fleet = this.#buildFleet(config);
  }

  get fleet(): Fleet {
    return this.#fleet;
  }

  get config(): Config {
    return this.#fleet.env.config;
  }

  begin(options: RequestOptions, type: ReadType): RequestContext {
    const { fleet, budget, queryLog } = this;
    if (options.isForRule)
      return new RequestContext(options, type, { fleet, budget: this.#rulesBudget, queryLog });
    return new RequestContext(options, type, {
      fleet,
      budget,
      queryLog,
      admission: this.#admission,
    });
  }

  reconfigure(config: Config): void {
    this.#fleet = this.#buildFleet(config, this.#fleet);
    this.#shareMemory(config);
  }

  /** Makes the gateway's own ruler a backend. */
  rulerMoved(ruler: { url: string; password: string }): void {
    const isNew = ruler.url !== this.#ruler?.url;
    this.#ruler = ruler;
    if (isNew) this.reconfigure(this.config);
  }

  /** The external labels that all sets share, which are the gateway's own; none before any is known. */
  async externalLabels(scope: Scope): Promise<LabelMap | undefined> {
    const groups = groupsIn(this.#fleet, scope);
    // While no set is known, a backend whose first call failed is called again, as it is for a read.
    const isAnySetKnown = groups.some((group) => group.topology().sets.length > 0);
    const unsettled = groups.filter(({ isSettling }) => isSettling || !isAnySetKnown);
    await Promise.all(unsettled.map((group) => group.settle()));
    const topologies = groups.map((group) => group.topology());
    const sets = topologies.flatMap((topology) => topology.sets);
    const all = [
      ...sets,
      ...topologies.flatMap(({ unidentified }) => unidentified.filter(({ missing }) => missing)),
    ];
    if (sets.length === 0) return undefined;
    return new Map(
      [...sets[0].labels].filter(([name, value]) =>
        all.every(({ labels }) => labels.get(name) === value),
      ),
    );
  }

  /** Frees read slots that stalled streams hold on a backend, after another worker's `onStarved`. */
  relieve(backendName: string): void {
    for (const { name, slots } of this.#fleet.allBackends)
      if (name === backendName) slots.starvedElsewhere();
  }

  close(): void {
    this.#fleet.close();
    this.#stopped.abort();
  }

  #shareMemory(config: Config): void {
    const bytes = this.#options.memoryFor(config);
    const hasRules = Boolean(config.rules?.files.length) && bytes < Infinity;
    this.#rulesBudget.limit = hasRules ? Math.floor(bytes * RULES_SHARE) : 0;
    this.budget.limit = bytes - this.#rulesBudget.limit;
  }

  #buildFleet(config: Config, earlier?: Fleet): Fleet {
    const { log, metrics, onStarved } = this.#options;
    metrics.setClients(config.clients.map(({ name }) => name));
    return new Fleet(
      { config, log, metrics, onStarved, budget: this.budget, signal: this.#stopped.signal },
      earlier,
      config.rules && rulersGroup(config.rules, this.#ruler),
    );
  }
}
