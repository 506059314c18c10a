import { BackendError, StatusError } from '../backend/errors.ts';
import type { Backend } from '../fleet/backend.ts';
import { type GatewayError, LimitError } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import type { Query } from '../model/query.ts';
import type { ReadType } from '../telemetry/metrics.ts';
import { ReadStats } from '../telemetry/metrics.ts';
import { GroupDeadlines } from './fanout/deadline.ts';
import type { SetPlan } from './plan/plan.ts';

const SHOWN_GROUPS_LENGTH = 200;

/** Who is reading. */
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

/** What has happened in one read so far, for its log line, the metrics and the Explain page. */
export class Report {
  readonly caller: Caller;
  readonly startedMs = performance.now();
  readonly stats = new ReadStats();
  readonly backends: BackendReport[] = [];
  /** The groups that the answer lacks, in whole or in part, each with a sentence that says why. */
  readonly missing = new Map<string, string>();
  /** What backends have warned of on the label routes. */
  readonly warnings = new Set<string>();
  readonly deadlines = new GroupDeadlines();
  type: ReadType;
  queries: readonly Query[] = [];
  /** Whether a query was planned and found nothing, and the likely cause. */
  answeredEmpty = false;
  diagnosis: string | undefined;
  /** The client left while a whole set was silent, so the read failed rather than was cancelled. */
  leftOnSilence = false;
  /** Whether an answer in SAMPLES holds native histograms, which an old reader ignores. */
  hasHistograms = false;

  constructor(caller: Caller, type: ReadType) {
    this.caller = caller;
    this.type = type;
  }

  backendEnded(backend: Backend, bytes: number, error?: BackendError): void {
    this.backends.push({ backend: backend.name, bytes, error: error?.message });
    if (!error) return;
    // One client's wrong token or tenant must not eject the backend for all the others.
    const isClientRefused =
      this.caller.forwardsHeaders &&
      error instanceof StatusError &&
      [401, 403].includes(error.status);
    backend.readFailed(
      isClientRefused ? new BackendError(error.fault, error.message, { blameless: true }) : error,
      this.caller.requestId,
    );
  }

  /** Notes that a backend of `group` is a gateway, and that its answer lacks `lowerGroups`. */
  backendPartial(group: string, backend: string, lowerGroups: string): void {
    const names = JSON.stringify(shorten(lowerGroups, SHOWN_GROUPS_LENGTH));
    this.missing.set(
      group,
      `the group ${group} is incomplete: ${backend} answered in part, lacking ${names}`,
    );
  }

  /** Notes an unidentified backend that the read had to leave out. The fleet logs its failure. */
  backendAbsent(backend: Backend, error: BackendError): void {
    this.backends.push({ backend: backend.name, bytes: 0, error: error.message });
    backend.metrics.failed(error.fault);
  }

  /** Handles a set that has failed: notes it if its group is optional, and otherwise throws. */
  setMissed(set: SetPlan, error: GatewayError): void {
    if (!set.optional || error instanceof LimitError || error.status === 400) throw error;
    this.missing.set(set.group, `the optional group ${set.group} is missing: ${error.message}`);
  }
}
