// The values of the metrics' labels, which the logs and the status page use too.

import { type Aggregator, Counter, Gauge, Histogram, type Registry } from 'prom-client';
import { LIMIT_NAMES, type LimitName } from '../model/limits.ts';
import type { Logger } from './log.ts';

/** `unknown` is a request that failed before its response type was read. */
export const READ_TYPES = [
  'streamed',
  'samples',
  'metadata',
  'query',
  'federate',
  'explain',
  'unknown',
] as const;
export type ReadType = (typeof READ_TYPES)[number];

export const OUTCOMES = [
  'success',
  'partial',
  'bad_request',
  'limited',
  'unavailable',
  'canceled',
  'error',
] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Whether a query's aggregations went to the replicas, and if not, why. */
export const PUSHDOWN_OUTCOMES = [
  'pushed',
  'no_aggregation',
  'opted_out',
  'limits',
  'no_api',
  'other_version',
  'remote_read',
  'time_bounds',
  'no_target',
  'overlapping_sets',
  'gaps',
  'histograms',
  'warning',
  'error',
] as const;
export type PushdownOutcome = (typeof PUSHDOWN_OUTCOMES)[number];

export const FAULTS = [
  'connection',
  'status',
  'format',
  'order',
  'limit',
  'timeout',
  'straggler',
  'labels',
] as const;
/** Why a backend gave no complete answer to a read. */
export type Fault = (typeof FAULTS)[number];

/** What went into one answer. */
export class ReadStats {
  series = 0;
  samples = 0;
  bytes = 0;
  chunksPassed = 0;
  chunksReencoded = 0;
  samplesFilled = 0;
  /** The series that have no value of the leader's, as it lacks them or a peer's copy is better. */
  seriesFromPeer = 0;
  overlappingSeries = 0;
  seriesOverruled = 0;
  samplesOverruled = 0;
  seriesUncompared = 0;
  startTimesDropped = 0;
}

export interface BackendMetrics {
  requested(seconds: number, bytes: number): void;
  /** For an answer to something other than a remote read. */
  received(bytes: number): void;
  failed(fault: Fault): void;
  leftOut(): void;
  /** Drops the backend's series, so that changing addresses do not pile up. */
  forget(): void;
}

export interface Metrics {
  readStarted(): void;
  readEnded(type: ReadType, outcome: Outcome, seconds: number, stats: ReadStats): void;
  /** Names the groups of the configuration. The series of any other group are dropped. */
  setGroups(names: readonly string[]): void;
  /** Names the configured clients, which alone get series of their own. */
  setClients(names: readonly string[]): void;
  clientServed(
    client: string | undefined,
    outcome: Outcome,
    samples: number,
    queuedSeconds: number,
  ): void;
  pushdownTried(outcome: PushdownOutcome): void;
  groupMissed(group: string): void;
  limitExceeded(limit: LimitName): void;
  accessDenied(): void;
  discoveryFailed(group: string): void;
  reloaded(ok: boolean): void;
  backend(group: string, name: string): BackendMetrics;
}

export interface Telemetry {
  readonly log: Logger;
  readonly metrics: Metrics;
}

export const PREFIX = 'promweave_';
const SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120];

/** The counters that sum a field of `ReadStats` over all reads: field, name and help. */
// biome-ignore format: a row for each counter
const STATS_COUNTERS: readonly (readonly [keyof ReadStats, string, string])[] = [
  ['series', 'series_total', 'Series in answers.'],
  ['samples', 'samples_total', 'Samples in answers.'],
  ['chunksPassed', 'chunks_passed_total', "Chunks that went out as a backend's own bytes."],
  ['chunksReencoded', 'chunks_recut_total', 'Chunks that were re-encoded.'],
  ['samplesFilled', 'samples_filled_total', "Samples taken from a peer to fill a leader's holes."],
  ['seriesOverruled', 'series_overruled_total',
    "Series of which one replica's samples were left out, as another replica had their replacement."],
  ['samplesOverruled', 'samples_overruled_total', 'The samples that were so left out.'],
  ['seriesUncompared', 'series_uncompared_total',
    'Series that may have gone out beside their replacement, as their metric was too large to compare.'],
  ['startTimesDropped', 'start_timestamps_dropped_total',
    'Samples that went out without the start timestamp that a backend sent.'],
  ['overlappingSeries', 'overlapping_series_total',
    'Series of which two replica sets had samples for the same time.'],
];

/** The metrics that count events. Known series start at 0, so that `rate` sees their first step. */
export function createMetrics(registry: Registry): Metrics {
  const registers = [registry];
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name: PREFIX + name, help, labelNames, registers });
  const gauge = (name: string, help: string, aggregator: Aggregator): Gauge =>
    new Gauge({ name: PREFIX + name, help, aggregator, registers });
  const seconds = (name: string, help: string, labelNames: string[]): Histogram =>
    new Histogram({ name: PREFIX + name, help, labelNames, buckets: SECONDS, registers });

  const reads = counter('reads_total', 'Reads that have ended.', ['type', 'outcome']);
  const duration = seconds(
    'read_duration_seconds',
    'Time from a request to the end of its answer.',
    ['type'],
  );
  const inFlight = gauge('reads_in_flight', 'Reads that are running.', 'sum');
  const bytes = counter('response_bytes_total', 'Bytes of answers.', ['type']);
  const sums = STATS_COUNTERS.map(([field, name, help]) => [field, counter(name, help)] as const);
  // Dashboards and alerts may name this metric, so it stays.
  const upLookups = counter('up_lookups_total', 'Always 0: deduplication does not read up.', [
    'outcome',
  ]);
  const partial = counter(
    'partial_reads_total',
    'Answers that went out without all or part of a group.',
    ['group'],
  );
  const limited = counter(
    'limit_exceeded_total',
    'Reads and backend replies that a limit stopped.',
    ['limit'],
  );
  const denied = counter('access_denied_total', 'Requests refused for their credentials.');
  const lookups = counter(
    'discovery_failures_total',
    'Look-ups and watches of any kind of discovery that failed.',
    ['group'],
  );
  // Every worker counts every reload, so their counts are not summed.
  const reloads = new Counter({
    name: `${PREFIX}config_reloads_total`,
    help: 'Attempts to reload the configuration.',
    labelNames: ['outcome'],
    aggregator: 'max',
    registers,
  });
  const reloadOk = gauge(
    'config_last_reload_successful',
    'Whether the last attempt to load the configuration worked.',
    'min',
  );

  const pushdowns = counter(
    'pushdown_queries_total',
    'PromQL queries under --query.pushdown, by whether they were pushed down, and if not, why.',
    ['outcome'],
  );
  for (const outcome of PUSHDOWN_OUTCOMES) pushdowns.inc({ outcome }, 0);

  const clientRequests = counter(
    'client_requests_total',
    'Requests of a configured client that have ended.',
    ['client', 'outcome'],
  );
  const clientSamples = counter(
    'client_samples_total',
    'Samples that were read for a configured client.',
    ['client'],
  );
  const clientQueued = counter(
    'client_queued_seconds_total',
    "Time that a configured client's requests waited for a place.",
    ['client'],
  );
  let clients: readonly string[] = [];

  const byBackend = ['group', 'backend'];
  const requests = counter(
    'backend_requests_total',
    'Remote-read requests to a backend.',
    byBackend,
  );
  const errors = counter(
    'backend_errors_total',
    'Reads to which a backend gave no complete answer.',
    [...byBackend, 'fault'],
  );
  const leftOut = counter(
    'backend_left_out_total',
    'Reads that its replica set answered without this backend.',
    byBackend,
  );
  const latency = seconds(
    'backend_request_duration_seconds',
    "A backend's time to answer, less the time that it waited for us.",
    byBackend,
  );
  const received = counter(
    'backend_received_bytes_total',
    'Bytes received from a backend.',
    byBackend,
  );

  for (const type of READ_TYPES) for (const outcome of OUTCOMES) reads.inc({ type, outcome }, 0);
  for (const type of READ_TYPES) bytes.inc({ type }, 0);
  for (const type of READ_TYPES) duration.zero({ type });
  for (const limit of LIMIT_NAMES) limited.inc({ limit }, 0);
  for (const outcome of ['success', 'failure']) reloads.inc({ outcome }, 0);
  for (const outcome of ['success', 'failed', 'limited']) upLookups.inc({ outcome }, 0);
  reloadOk.set(1);

  let groups = new Set<string>();
  // A read or a look-up that outlives its group must not bring the series back.
  const countFor = (each: Counter, group: string): void => {
    if (groups.has(group)) each.inc({ group });
  };

  const backends = new Map<string, BackendMetrics>();
  const addBackend = (key: string, labels: { group: string; backend: string }): BackendMetrics => {
    for (const each of [requests, received, leftOut]) each.inc(labels, 0);
    for (const fault of FAULTS) errors.inc({ ...labels, fault }, 0);
    latency.zero(labels);
    // A read that outlives its backend must not bring the series back.
    const isCurrent = (): boolean => backends.get(key) === backend;
    const backend: BackendMetrics = {
      requested(took, size) {
        if (!isCurrent()) return;
        requests.inc(labels);
        latency.observe(labels, took);
        received.inc(labels, size);
      },
      received(size) {
        if (isCurrent()) received.inc(labels, size);
      },
      failed(fault) {
        if (isCurrent()) errors.inc({ ...labels, fault });
      },
      leftOut() {
        if (isCurrent()) leftOut.inc(labels);
      },
      forget() {
        if (!isCurrent()) return;
        backends.delete(key);
        for (const each of [requests, received, leftOut, latency]) each.remove(labels);
        for (const fault of FAULTS) errors.remove({ ...labels, fault });
      },
    };
    backends.set(key, backend);
    return backend;
  };

  return {
    readStarted: () => inFlight.inc(),
    readEnded(type, outcome, took, stats) {
      inFlight.dec();
      reads.inc({ type, outcome });
      duration.observe({ type }, took);
      bytes.inc({ type }, stats.bytes);
      for (const [field, sum] of sums) {
        // Only a streamed answer has chunks.
        if (type !== 'streamed' && field.startsWith('chunks')) continue;
        // Most are 0 on most reads, and prom-client takes as long to add that as any other number.
        if (stats[field] > 0) sum.inc(stats[field]);
      }
    },
    setClients(names) {
      for (const client of clients.filter((name) => !names.includes(name))) {
        for (const outcome of OUTCOMES) clientRequests.remove({ client, outcome });
        for (const each of [clientSamples, clientQueued]) each.remove({ client });
      }
      clients = names;
      for (const client of names) {
        for (const outcome of OUTCOMES) clientRequests.inc({ client, outcome }, 0);
        for (const each of [clientSamples, clientQueued]) each.inc({ client }, 0);
      }
    },
    clientServed(client, outcome, samples, queuedSeconds) {
      if (client === undefined || !clients.includes(client)) return;
      clientRequests.inc({ client, outcome });
      clientSamples.inc({ client }, samples);
      clientQueued.inc({ client }, queuedSeconds);
    },
    setGroups(names) {
      const before = groups;
      groups = new Set(names);
      for (const each of [partial, lookups]) {
        for (const group of before) if (!groups.has(group)) each.remove({ group });
        for (const group of groups) each.inc({ group }, 0);
      }
    },
    pushdownTried: (outcome) => pushdowns.inc({ outcome }),
    groupMissed: (group) => countFor(partial, group),
    limitExceeded: (limit) => limited.inc({ limit }),
    accessDenied: () => denied.inc(),
    discoveryFailed: (group) => countFor(lookups, group),
    reloaded(ok) {
      reloads.inc({ outcome: ok ? 'success' : 'failure' });
      reloadOk.set(Number(ok));
    },
    backend(group, backend) {
      const key = JSON.stringify([group, backend]);
      return backends.get(key) ?? addBackend(key, { group, backend });
    },
  };
}
