import { AggregatorRegistry, Counter, Registry } from 'prom-client';
import { type Activity, joinActivities } from '../../../read/query-log.ts';
import { PREFIX } from '../../../telemetry/metrics.ts';
import type { Collected, Snapshot } from './messages.ts';

/** A worker that is this slow to report is counted as it last stood. */
const SNAPSHOT_TIMEOUT_MS = 2000;

/** One exposition for all workers. What a dead worker counted stays, so that no counter falls. */
export class Aggregate {
  /** The primary's own metrics. */
  readonly registry = new Registry();
  readonly restarts = new Counter({
    name: `${PREFIX}worker_restarts_total`,
    help: 'Workers that died and were replaced.',
    registers: [this.registry],
  });
  readonly #latest = new Map<number, Snapshot>();
  readonly #activities = new Map<number, Activity>();
  readonly #waiting = new Map<number, (() => void)[]>();
  #retired: Promise<Snapshot> = Promise.resolve([]);

  /** Waits for the next snapshot of each of the workers, which the caller asks for. */
  async collect(workers: readonly number[]): Promise<Collected> {
    const next = (id: number): Promise<void> =>
      new Promise((resolve) => {
        this.#waiting.set(id, [...(this.#waiting.get(id) ?? []), resolve]);
        setTimeout(resolve, SNAPSHOT_TIMEOUT_MS).unref();
      });
    await Promise.all(workers.map(next));
    const live = [...this.#latest.values()];
    const [retired, own] = await Promise.all([this.#retired, this.registry.getMetricsAsJSON()]);
    const all = [...live, withoutRemoved(retired, live), own];
    const exposition = await AggregatorRegistry.aggregate(all).metrics();
    return { exposition, activity: joinActivities([...this.#activities.values()]) };
  }

  received(id: number, snapshot: Snapshot, activity?: Activity): void {
    if (activity) this.#activities.set(id, activity);
    this.#latest.set(id, snapshot);
    this.#wake(id);
  }

  retire(id: number): void {
    const counted = (this.#latest.get(id) ?? []).filter(
      ({ type }) => type === 'counter' || type === 'histogram',
    );
    this.#latest.delete(id);
    this.#activities.delete(id);
    this.#retired = this.#retired.then((retired) =>
      AggregatorRegistry.aggregate([retired, counted]).getMetricsAsJSON(),
    );
    this.#wake(id);
  }

  #wake(id: number): void {
    for (const resolve of this.#waiting.get(id) ?? []) resolve();
    this.#waiting.delete(id);
  }
}

/** Leaves out the series of groups and backends that no live worker has any more. */
function withoutRemoved(retired: Snapshot, live: readonly Snapshot[]): Snapshot {
  if (retired.length === 0) return retired;
  const subjectOf = ({ labels }: Snapshot[number]['values'][number]): string =>
    JSON.stringify([labels.group, labels.backend]);
  const current = new Set(live.flat().flatMap(({ values }) => values.map(subjectOf)));
  return retired.map((metric) => ({
    ...metric,
    values: metric.values.filter((value) => !value.labels.group || current.has(subjectOf(value))),
  }));
}
