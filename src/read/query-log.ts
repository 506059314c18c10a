import { RULER } from '../config/types.ts';
import { GatewayError, LimitError, messageOf } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import { formatMatcher, formatSelector, type Matcher } from '../model/matchers.ts';
import { formatTime } from '../model/time.ts';
import { formatDuration } from '../model/units.ts';
import type { Outcome, ReadType, Telemetry } from '../telemetry/metrics.ts';
import { RefusedError } from './fanout/failover.ts';
import { type BackendReport, CanceledError, type Report } from './report.ts';

const KEPT_READS = 20;
const KEPT_COSTLY = 10;
const KEPT_RULE_FAILURES = 2000;
const COSTLY_FOR_MS = 3_600_000;
const SHOWN_RUNNING = 200;
const LOGGED_QUERIES = 10;
const LOGGED_SELECTOR_LENGTH = 2000;
const LOGGED_WARNINGS = 10;
const LOGGED_WARNING_LENGTH = 500;
const DIAGNOSIS_EVERY_MS = 10_000;

const START_TIMES_DROPPED = {
  streamed:
    'start timestamps were dropped, so rate() and increase() of delta counters are wrong; ' +
    'set chunks.start_timestamps to keep if every client reads chunk encodings 4 to 6',
  samples:
    'start timestamps were dropped, as a SAMPLES answer has no place for them; ' +
    'they take a client that asks for a stream, and chunks.start_timestamps set to keep',
};

/** One read, as it is logged. */
export interface ReadRecord {
  readonly caller: string;
  readonly client?: string;
  readonly request_id: string;
  readonly type: ReadType;
  readonly dashboard_uid?: string;
  readonly panel_id?: string;
  readonly grafana_user?: string;
  /** Set for a PromQL query, whose selectors, series, samples and bytes are those of all its reads. */
  readonly expression?: string;
  readonly pushdown?: string;
  readonly start?: string;
  readonly end?: string;
  readonly step?: string;
  readonly reads?: number;
  readonly answer_bytes?: number;
  readonly queries: readonly { matchers: string; start: string; end: string }[];
  readonly backends: readonly BackendReport[];
  /** The replicas that their sets answered without. Unset where there are none. */
  readonly left_out?: readonly { backend: string; cause: string }[];
  readonly series: number;
  readonly samples: number;
  /** Unset where no series was overruled. */
  readonly series_overruled?: number;
  /** Series that went out beside their replacements, as their metric was too large to compare. */
  readonly series_uncompared?: number;
  readonly bytes: number;
  readonly duration_ms: number;
  /** The part of the duration in which it waited for a place. */
  readonly queued_ms: number;
  readonly outcome: Outcome;
  readonly error?: string;
  readonly warnings?: readonly string[];
  /** The diagnosis of an empty answer. */
  readonly hint?: string;
}

export interface RecentRead extends ReadRecord {
  readonly atMs: number;
}

/** The latest failure of the ruler's reads of one selector. */
export interface RuleReadFailure {
  readonly key: string;
  readonly error: string;
  readonly atMs: number;
}

/** The same in whatever order the matchers come. */
export function selectorKey(matchers: readonly Matcher[]): string {
  const sorted = matchers.map((matcher) => formatMatcher(matcher)).sort();
  return shorten(sorted.join(), LOGGED_SELECTOR_LENGTH);
}

/** What one process is working on, and what has cost it the most of late. */
export interface Activity {
  readonly running: readonly (RecentRead & { readonly isQueued: boolean })[];
  readonly costliest: readonly RecentRead[];
  readonly slowOrFailed: readonly RecentRead[];
  readonly empty: readonly RecentRead[];
  readonly failedForRules: readonly RuleReadFailure[];
}

/** The activity of several workers as that of one. */
export function joinActivities(all: readonly Activity[]): Activity {
  const newest = (list: (each: Activity) => readonly RecentRead[]): RecentRead[] =>
    all
      .flatMap(list)
      .sort((a, b) => b.atMs - a.atMs)
      .slice(0, KEPT_READS);
  return {
    running: all.flatMap(({ running }) => running).sort((a, b) => b.duration_ms - a.duration_ms),
    costliest: costliestOf(all.flatMap(({ costliest }) => costliest)),
    slowOrFailed: newest(({ slowOrFailed }) => slowOrFailed),
    empty: newest(({ empty }) => empty),
    failedForRules: all.flatMap(({ failedForRules }) => failedForRules),
  };
}

/** Those with the most samples, and those that worked the longest. The most samples come first. */
function costliestOf(all: readonly RecentRead[]): RecentRead[] {
  const recent = all.filter(({ atMs }) => atMs > Date.now() - COSTLY_FOR_MS);
  const most = (cost: (read: RecentRead) => number): RecentRead[] =>
    recent.toSorted((a, b) => cost(b) - cost(a)).slice(0, KEPT_COSTLY);
  return [...new Set([...most(({ samples }) => samples), ...most(workedMs)])];
}

function workedMs({ duration_ms, queued_ms }: ReadRecord): number {
  return duration_ms - queued_ms;
}

function outcomeOf(report: Report, error: unknown): Outcome {
  if (error === undefined) return report.missing.size > 0 ? 'partial' : 'success';
  if (error instanceof CanceledError)
    return report.clientLeftWhileWaiting ? 'unavailable' : 'canceled';
  if (error instanceof LimitError) return 'limited';
  if (error instanceof RefusedError && error.refusal === 'size') return 'limited';
  if (error instanceof GatewayError) return error.status >= 500 ? 'unavailable' : 'bad_request';
  return 'error';
}

function recordOf(
  report: Report,
  outcome: Outcome,
  durationMs: number,
  error: unknown,
): ReadRecord {
  const { caller, stats, missing, promql, children } = report;
  const queries = promql ? children.flatMap((read) => read.queries) : report.queries;
  const round = (ms: number): number => Math.round(ms * 10) / 10;
  return {
    caller: caller.address,
    client: caller.client,
    request_id: caller.requestId,
    type: report.type,
    ...caller.grafana,
    ...(promql && {
      expression: shorten(promql.expression, LOGGED_SELECTOR_LENGTH),
      start: formatTime(promql.startMs),
      end: formatTime(promql.endMs),
      step: promql.stepMs > 0 ? formatDuration(promql.stepMs) : undefined,
      pushdown: report.pushdown?.outcome,
      reads: children.length,
      answer_bytes: stats.bytes,
    }),
    queries: queries.slice(0, LOGGED_QUERIES).map(({ matchers, range }) => ({
      matchers: shorten(formatSelector(matchers), LOGGED_SELECTOR_LENGTH),
      start: formatTime(range.startMs),
      end: formatTime(range.endMs),
    })),
    backends: report.backends,
    left_out:
      report.leftOut.size > 0
        ? Array.from(report.leftOut, ([{ name }, cause]) => ({ backend: name, cause }))
        : undefined,
    series: report.total('series'),
    samples: report.total('samples'),
    series_overruled: report.total('seriesOverruled') || undefined,
    series_uncompared: stats.seriesUncompared || undefined,
    bytes: children.length > 0 ? report.total('bytes') : stats.bytes,
    duration_ms: round(durationMs),
    queued_ms: round(report.queuedMs),
    outcome,
    error: error === undefined ? [...missing.values()].join('; ') || undefined : messageOf(error),
    warnings:
      report.warnings.size > 0
        ? [...report.warnings]
            .slice(0, LOGGED_WARNINGS)
            .map((each) => shorten(each, LOGGED_WARNING_LENGTH))
        : undefined,
    hint: report.diagnosis,
  };
}

/** Logs and counts each read as it ends, and keeps the latest notable ones for the status page. */
export class QueryLog {
  /** Slow, partial and failed reads, the newest first. */
  readonly #slowOrFailed: RecentRead[] = [];
  /** Empty reads, the newest first, each selector once. */
  #empty: RecentRead[] = [];
  #costliest: RecentRead[] = [];
  /** The oldest first. */
  readonly #failedForRules = new Map<string, RuleReadFailure>();
  /** The clients' own requests, and not the reads that those cause. */
  readonly #running = new Set<Report>();
  readonly #telemetry: Telemetry;
  readonly #warned = new Set<string>();
  #diagnosisLoggedMs = -Infinity;

  constructor(telemetry: Telemetry) {
    this.#telemetry = telemetry;
  }

  get activity(): Activity {
    const asked = [...this.#running].filter(({ promql, queries }) => promql || queries.length > 0);
    const running = asked.slice(0, SHOWN_RUNNING).map((report) => {
      const durationMs = performance.now() - report.startedMs;
      const record = recordOf(report, 'success', durationMs, undefined);
      return { ...record, atMs: Date.now() - durationMs, isQueued: report.isQueued };
    });
    const costliest = costliestOf(this.#costliest);
    return {
      running,
      costliest,
      slowOrFailed: this.#slowOrFailed,
      empty: this.#empty,
      failedForRules: [...this.#failedForRules.values()],
    };
  }

  begin(report: Report, isFromClient: boolean): void {
    this.#telemetry.metrics.readStarted();
    if (isFromClient) this.#running.add(report);
  }

  record(report: Report, error: unknown, slowMs: number): void {
    const { log, metrics } = this.#telemetry;
    const { stats, missing } = report;
    const durationMs = performance.now() - report.startedMs;
    const outcome = outcomeOf(report, error);
    metrics.readEnded(report.type, outcome, durationMs / 1000, stats);
    if (this.#running.delete(report)) {
      const samples = report.total('samples');
      metrics.clientServed(report.caller.client, outcome, samples, report.queuedMs / 1000);
      if (this.#isCostly(report, samples, durationMs - report.queuedMs)) {
        const read = { ...recordOf(report, outcome, durationMs, error), atMs: Date.now() };
        this.#costliest = costliestOf([...this.#costliest, read]);
      }
    }
    if (error !== undefined && report.caller.address === RULER) this.#keepForRule(report, error);
    if (error instanceof LimitError) metrics.limitExceeded(error.limit);
    if (outcome === 'partial') for (const group of missing.keys()) metrics.groupMissed(group);
    if (report.succeeded) for (const backend of report.leftOut.keys()) backend.metrics.leftOut();
    if (stats.startTimesDropped > 0) this.#warnOfStartTimes(report);

    // A bound client is referred to the log for the backends' warnings.
    const hasWithheld = report.caller.isBound && report.warnings.size > 0;
    const isSlowOrFailed =
      outcome !== 'success' || durationMs >= slowMs || hasWithheld || stats.seriesUncompared > 0;
    // A diagnosis is logged only now and then, as alert rules make empty reads by the thousand.
    const logsDiagnosis =
      report.diagnosis !== undefined &&
      performance.now() - this.#diagnosisLoggedMs > DIAGNOSIS_EVERY_MS;
    if (logsDiagnosis) this.#diagnosisLoggedMs = performance.now();
    const isNotable = isSlowOrFailed || logsDiagnosis || report.leftOut.size > 0;
    if (!isNotable && !report.answeredEmpty && !log.isLevelEnabled('debug')) return;

    const record = recordOf(report, outcome, durationMs, error);
    if (outcome === 'error')
      log.error({ ...record, stack: error instanceof Error ? error.stack : undefined }, 'read');
    else if (isNotable) log.info(record, 'read');
    else log.debug(record, 'read');

    if (isSlowOrFailed) {
      this.#slowOrFailed.unshift({ ...record, atMs: Date.now() });
      this.#slowOrFailed.splice(KEPT_READS);
    } else if (report.answeredEmpty) this.#keepEmpty({ ...record, atMs: Date.now() });
  }

  /** Spares most requests the making of a record. */
  #isCostly({ promql, queries }: Report, samples: number, ms: number): boolean {
    if (!promql && queries.length === 0) return false;
    const recent = this.#costliest.filter(({ atMs }) => atMs > Date.now() - COSTLY_FOR_MS);
    return (
      recent.filter((read) => read.samples >= samples).length < KEPT_COSTLY ||
      recent.filter((read) => workedMs(read) >= ms).length < KEPT_COSTLY
    );
  }

  #warnOfStartTimes({ type, caller }: Report): void {
    if ((type !== 'streamed' && type !== 'samples') || this.#warned.has(type)) return;
    this.#warned.add(type);
    this.#telemetry.log.warn({ request_id: caller.requestId }, START_TIMES_DROPPED[type]);
  }

  #keepForRule({ queries }: Report, cause: unknown): void {
    // Once one read of a rule has failed, the ruler cancels the others.
    if (cause instanceof CanceledError || queries.length === 0) return;
    const failures = this.#failedForRules;
    const key = selectorKey(queries[0].matchers);
    const error = shorten(messageOf(cause), LOGGED_WARNING_LENGTH);
    failures.delete(key);
    failures.set(key, { key, error, atMs: Date.now() });
    const [oldest] = failures.keys();
    if (failures.size > KEPT_RULE_FAILURES) failures.delete(oldest);
  }

  #keepEmpty(read: RecentRead): void {
    const others = this.#empty.filter(
      ({ queries }) => queries[0].matchers !== read.queries[0].matchers,
    );
    // Reads without a diagnosis are dropped first: most are empty because nothing is wrong.
    const all = [read, ...others];
    if (all.length > KEPT_READS)
      all.splice(
        all.findLastIndex(({ hint }) => !hint),
        1,
      );
    this.#empty = all;
  }
}
