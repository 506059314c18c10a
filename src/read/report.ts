import type { Backend } from '../fleet/backend.ts';
import { shorten } from '../model/format.ts';
import type { Query } from '../model/query.ts';
import { ReadStats, type ReadType } from '../telemetry/metrics.ts';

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
  type: ReadType;
  queries: readonly Query[] = [];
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

  /** Notes that a backend of `group` is a gateway, and that its answer lacks `lowerGroups`. */
  backendPartial(group: string, backend: string, lowerGroups: string): void {
    const names = JSON.stringify(shorten(lowerGroups, SHOWN_GROUPS_LENGTH));
    this.missing.set(
      group,
      `the group ${group} is incomplete: ${backend} answered in part, lacking ${names}`,
    );
  }
}
