import { setMaxListeners } from 'node:events';
import { Fleet } from '../backend/fleet.ts';
import { MemoryBudget } from '../model/budget.ts';
import type { Config } from '../model/config.ts';
import type { LabelMap } from '../model/labels.ts';
import type { Telemetry } from '../model/telemetry.ts';
import { Admission } from './admission.ts';
import { collectWithTurnover } from './collector.ts';
import { groupsIn, type Scope } from './intent.ts';
import { Journal } from './journal.ts';
import { Read, type ReadOptions } from './read.ts';

export interface GatewayOptions extends Telemetry {
  /** This process's memory budget under a configuration. */
  readonly memoryFor: (config: Config) => number;
  /** Hears that a read is waiting for a backend's first byte, for other processes to act on. */
  readonly onStarved?: (backend: string) => void;
}

/** What outlives a read and a reload. */
export class Gateway {
  readonly budget: MemoryBudget;
  readonly journal: Journal;
  readonly #options: GatewayOptions;
  readonly #admission: Admission;
  readonly #stopped = new AbortController();
  #fleet: Fleet;

  constructor(config: Config, options: GatewayOptions) {
    this.#options = options;
    this.budget = new MemoryBudget(options.memoryFor(config));
    this.journal = new Journal(options);
    this.#admission = new Admission(this.budget);
    setMaxListeners(0, this.#stopped.signal);
    collectWithTurnover(this.budget);
    this.#fleet = this.#muster(config);
  }

  get fleet(): Fleet {
    return this.#fleet;
  }

  get config(): Config {
    return this.#fleet.env.config;
  }

  begin(options: ReadOptions): Read {
    return new Read(options, this.#fleet, this.#admission, this.journal);
  }

  reconfigure(config: Config): void {
    this.#fleet = this.#muster(config, this.#fleet);
    this.budget.limit = this.#options.memoryFor(config);
  }

  /** The external labels that all sets share, which are the gateway's own; none before any is known. */
  async externalLabels(scope: Scope): Promise<LabelMap | undefined> {
    const groups = groupsIn(this.#fleet, scope);
    await Promise.all(groups.filter(({ isSettling }) => isSettling).map((group) => group.settle()));
    const layouts = groups.map((group) => group.layout());
    const sets = layouts.flatMap((layout) => layout.sets);
    const all = [
      ...sets,
      ...layouts.flatMap(({ strangers }) => strangers.filter(({ missing }) => missing)),
    ];
    if (sets.length === 0) return undefined;
    return new Map(
      [...sets[0].labels].filter(([name, value]) =>
        all.every(({ labels }) => labels.get(name) === value),
      ),
    );
  }

  /** Acts on another process's `onStarved`. */
  relieve(backendName: string): void {
    for (const { name, slots } of this.#fleet.backends)
      if (name === backendName) slots.starvedElsewhere();
  }

  close(): void {
    this.#fleet.close();
    this.#stopped.abort();
  }

  #muster(config: Config, earlier?: Fleet): Fleet {
    const { log, metrics, onStarved } = this.#options;
    return new Fleet(
      { config, log, metrics, onStarved, budget: this.budget, signal: this.#stopped.signal },
      earlier,
    );
  }
}
