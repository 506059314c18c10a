import type { Backend } from '../fleet/backend.ts';
import { shorten } from '../model/format.ts';
import type { Query } from '../model/query.ts';
import type { TimeRange } from '../model/time.ts';
import { type PushdownOutcome, ReadStats, type ReadType } from '../telemetry/metrics.ts';

const SHOWN_GROUPS_LENGTH = 200;

/** The client went away, or stopped reading. */
export class CanceledError extends Error {}

/** Who is asking. */
export interface Caller {
  readonly address: string;
  readonly client?: string;
  readonly requestId: string;
  /** It is bound to groups or matchers, and is told nothing of the backends. */
  readonly isBound?: boolean;
  /** It sent one of `forward_headers`, by which a backend may decide to refuse it. */
  readonly forwardsHeaders?: boolean;
  /** What Grafana says of the panel and the person behind a request. Nothing vouches for it. */
  readonly grafana?: { dashboard_uid?: string; panel_id?: string; grafana_user?: string };
}

export interface PromqlQuery extends TimeRange {
  readonly expression: string;
  /** 0 for an instant query. */
  readonly stepMs: number;
}

export interface BackendReport {
  readonly backend: string;
  readonly bytes: number;
  readonly error?: string;
}

/** What has happened in one request so far, for its log line, the metrics and Explain. It decides nothing. */
export class Report {
  readonly caller: Caller;
  readonly startedMs = performance.now();
  readonly stats = new ReadStats();
  readonly backends: BackendReport[] = [];
  /** The groups that the answer lacks, in whole or in part, each with a sentence that says why. */
  readonly missing = new Map<string, string>();
  /** The replicas that the answer lacks, in whole or in part, though their set answered. Each has its cause. */
  readonly leftOut = new Map<Backend, string>();
  /** What backends have warned of on the label routes. */
  readonly warnings = new Set<string>();
  /** For a PromQL query, the reports of its reads. */
  readonly children: Report[] = [];
  /** The replica sets that have answered. */
  readonly sets = new Set<string>();
  type: ReadType;
  promql: PromqlQuery | undefined;
  /**
   * Unset while pushdown is off. `outcome` is `pushed` or a short reason why not, and `expressions`
   * are the aggregations that went to the replicas.
   */
  pushdown?: { readonly outcome: PushdownOutcome; readonly expressions: readonly string[] };
  /** How long it has waited for a place, and whether it does so now. */
  queuedMs = 0;
  isQueued = false;
  queries: readonly Query[] = [];
  /** Whether a replica has answered a question of the JSON API with more than an empty list. */
  hasItems = false;
  /** Whether it has ended, with all of its answer sent. */
  succeeded = false;
  /** Whether a query was planned and found nothing, and the likely cause. */
  answeredEmpty = false;
  diagnosis: string | undefined;
  /** The client left while a whole set was silent, so the read failed rather than was cancelled. */
  clientLeftWhileWaiting = false;
  /** Whether an answer in SAMPLES holds native histograms, which Prometheus before 2.44 ignores. */
  hasHistograms = false;

  constructor(caller: Caller, type: ReadType) {
    this.caller = caller;
    this.type = type;
  }

  /** A count of the request's answer or, for a PromQL query, the sum over the answers of its reads. */
  total(field: keyof ReadStats): number {
    if (this.type !== 'query') return this.stats[field];
    return this.children.reduce((sum, { stats }) => sum + stats[field], 0);
  }

  /** Notes that a backend of `group` is a gateway, and that its answer lacks `lowerGroups`. */
  backendPartial(group: string, backend: string, lowerGroups: string): void {
    const names = JSON.stringify(shorten(lowerGroups, SHOWN_GROUPS_LENGTH));
    this.missing.set(
      group,
      `the group ${group} is incomplete: ${backend} answered in part, lacking ${names}`,
    );
  }
}
