import { type Aggregator, collectDefaultMetrics, Gauge, type Registry } from 'prom-client';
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

export interface BackendState {
  readonly group: string;
  readonly backend: string;
  readonly up: boolean;
  readonly ejected: boolean;
}

export interface StateSource {
  readonly version: string;
  readonly budget: MemoryBudget;
  sets(): readonly SetState[];
  backends(): readonly BackendState[];
}

type Reading = readonly [labels: Record<string, string>, value: number];

/** The gauges that are read off the gateway at each scrape. */
export function exposeState(registry: Registry, source: StateSource): void {
  const gauge = (
    name: string,
    help: string,
    labelNames: string[],
    aggregator: Aggregator,
    read: () => Reading[],
  ): Gauge =>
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
  const ofBackends = (key: 'up' | 'ejected') => (): Reading[] =>
    source
      .backends()
      // A server that is listed for several tenants has one series, so its worst state goes last and wins.
      .toSorted((a, b) => Number(b.up) - Number(a.up) || Number(a.ejected) - Number(b.ejected))
      .map((state) => [{ group: state.group, backend: state.backend }, Number(state[key])]);
  const ofSets = (key: 'replicas' | 'replicasUp' | 'replicasGone') => (): Reading[] =>
    source
      .sets()
      .map((state) => [
        { group: state.group, set: state.set, optional: String(state.optional) },
        state[key],
      ]);
  const { budget, version } = source;
  const byBackend = ['group', 'backend'];
  const bySet = ['group', 'set', 'optional'];

  gauge(
    'build_info',
    'Always 1; the labels give the versions.',
    ['version', 'node_version'],
    'first',
    () => [[{ version, node_version: process.version }, 1]],
  );
  gauge(
    'backend_up',
    'Whether the last contact with a backend went well.',
    byBackend,
    'min',
    ofBackends('up'),
  );
  gauge(
    'backend_skipped',
    'Whether reads leave a backend out until a probe succeeds.',
    byBackend,
    'max',
    ofBackends('ejected'),
  );
  gauge('set_replicas', 'Known replicas of a replica set.', bySet, 'max', ofSets('replicas'));
  gauge(
    'set_replicas_up',
    'Replicas of a replica set that are up.',
    bySet,
    'min',
    ofSets('replicasUp'),
  );
  gauge(
    'set_replicas_gone',
    'Replicas of a replica set that have left discovery, with none in their place.',
    bySet,
    'max',
    ofSets('replicasGone'),
  );
  gauge('memory_used_bytes', 'Bytes that reads hold of the memory budget.', [], 'sum', () => [
    [{}, budget.used],
  ]);
  gauge('memory_limit_bytes', 'The memory budget.', [], 'sum', () => [[{}, budget.limit]]);
  gauge(
    'memory_pressure_ratio',
    'The share of the memory budget in use; new reads wait above 0.8.',
    [],
    'max',
    () => [[{}, budget.used / budget.limit]],
  );
}

/** CPU, memory and the event loop. */
export function exposeProcess(registry: Registry): void {
  collectDefaultMetrics({ register: registry, prefix: PREFIX, eventLoopMonitoringPrecision: 100 });
  // These gauges are named like counters, which promtool refuses.
  for (const what of ['handles', 'requests', 'resources']) {
    registry.removeSingleMetric(`${PREFIX}nodejs_active_${what}_total`);
  }
}
