import { type Aggregator, Counter, collectDefaultMetrics, Gauge, type Registry } from 'prom-client';
import type { MemoryBudget } from '../runtime/memory-budget.ts';
import { PREFIX } from './metrics.ts';

export interface SetState {
  readonly group: string;
  readonly set: string;
  readonly optional: boolean;
  readonly replicas: number;
  readonly replicasUp: number;
  readonly replicasGone: number;
}

interface BackendState {
  readonly group: string;
  readonly backend: string;
  readonly up: boolean;
  readonly ejected: boolean;
}

interface StateSource {
  readonly version: string;
  readonly budget: MemoryBudget;
  sets(): readonly SetState[];
  backends(): readonly BackendState[];
}

interface Readings {
  readonly labelNames: string[];
  readonly read: () => [labels: Record<string, string>, value: number][];
}

/** The gauges that are read off the gateway at each scrape. */
export function exposeState(registry: Registry, source: StateSource): void {
  const { budget, version } = source;
  const versions = { version, node_version: process.version };
  const single = (read: () => number): Readings => ({ labelNames: [], read: () => [[{}, read()]] });
  const ofBackends = (key: 'up' | 'ejected'): Readings => ({
    labelNames: ['group', 'backend'],
    read: () =>
      source
        .backends()
        // A server that is listed for several tenants has one series, so its worst state goes last and wins.
        .toSorted((a, b) => Number(b.up) - Number(a.up) || Number(a.ejected) - Number(b.ejected))
        .map((state) => [{ group: state.group, backend: state.backend }, Number(state[key])]),
  });
  const ofSets = (key: 'replicas' | 'replicasUp' | 'replicasGone'): Readings => ({
    labelNames: ['group', 'set', 'optional'],
    read: () =>
      source
        .sets()
        .map((each) => [
          { group: each.group, set: each.set, optional: String(each.optional) },
          each[key],
        ]),
  });

  // biome-ignore format: a row for each gauge
  const gauges: [name: string, acrossWorkers: Aggregator, Readings, help: string][] = [
    ['build_info', 'first', { labelNames: Object.keys(versions), read: () => [[versions, 1]] },
      'Always 1; the labels give the versions.'],
    ['backend_up', 'min', ofBackends('up'), 'Whether the last contact with a backend went well.'],
    ['backend_skipped', 'max', ofBackends('ejected'),
      'Whether reads leave a backend out until a probe succeeds.'],
    ['set_replicas', 'max', ofSets('replicas'), 'Known replicas of a replica set.'],
    ['set_replicas_up', 'min', ofSets('replicasUp'), 'Replicas of a replica set that are up.'],
    ['set_replicas_gone', 'max', ofSets('replicasGone'),
      'Replicas of a replica set that have left discovery, with none in their place.'],
    ['memory_used_bytes', 'sum', single(() => budget.used),
      'Bytes that reads hold of the memory budget.'],
    ['memory_limit_bytes', 'sum', single(() => budget.limit), 'The memory budget.'],
    ['memory_pressure_ratio', 'max', single(() => budget.used / budget.limit),
      'The share of the memory budget in use; new reads wait above 0.8.'],
  ];
  for (const [name, aggregator, { labelNames, read }, help] of gauges) {
    new Gauge({
      name: PREFIX + name,
      help,
      labelNames,
      aggregator,
      registers: [registry],
      collect() {
        this.reset();
        for (const [labels, value] of read()) this.set(labels, value);
      },
    });
  }
}

/** CPU, memory and the event loop. */
export function exposeProcess(registry: Registry): void {
  collectDefaultMetrics({ register: registry, prefix: PREFIX, eventLoopMonitoringPrecision: 100 });
  // These gauges are named like counters, which promtool refuses.
  for (const what of ['handles', 'requests', 'resources']) {
    registry.removeSingleMetric(`${PREFIX}nodejs_active_${what}_total`);
  }
}

/** A Prometheus that the gateway runs. */
interface OwnProcess {
  readonly restarts: number;
  /** Unset while it is not running. */
  residentBytes(): Promise<number | undefined>;
}

export function exposeOwnPrometheus(
  registry: Registry,
  role: 'reader' | 'ruler',
  prometheus: OwnProcess,
): void {
  new Counter({
    name: `${PREFIX}${role}_restarts_total`,
    help: `Times that the ${role} ended and was started again.`,
    registers: [registry],
    collect() {
      this.reset();
      this.inc(prometheus.restarts);
    },
  });
  new Gauge({
    name: `${PREFIX}${role}_resident_memory_bytes`,
    help: `Resident memory of the ${role}; 0 while it is not running.`,
    registers: [registry],
    async collect() {
      this.set((await prometheus.residentBytes()) ?? 0);
    },
  });
}
