import type { BackendError } from '../backend/errors.ts';
import type { Backend } from '../fleet/backend.ts';
import { type GatewayError, LimitError } from '../model/errors.ts';
import type { Query } from '../model/query.ts';
import type { ReadType } from '../telemetry/outcomes.ts';
import { ReadStats } from '../telemetry/read-stats.ts';
import type { SetPlan } from './plan/plan.ts';

/** Who is reading. */
export interface Caller {
  readonly address: string;
  readonly client?: string;
  readonly requestId: string;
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
  /** The optional groups that are missing from the answer, each with the reason. */
  readonly missing = new Map<string, string>();
  type: ReadType;
  queries: readonly Query[] = [];
  /** Whether a query was planned and found nothing, and the likely cause. */
  answeredEmpty = false;
  diagnosis: string | undefined;

  constructor(caller: Caller, type: ReadType) {
    this.caller = caller;
    this.type = type;
  }

  backendEnded(backend: Backend, bytes: number, error?: BackendError): void {
    this.backends.push({ backend: backend.name, bytes, error: error?.message });
    if (error) backend.readFailed(error, this.caller.requestId);
  }

  /** Notes an unidentified backend that the read had to leave out. The fleet logs its failure. */
  backendAbsent(backend: Backend, error: BackendError): void {
    this.backends.push({ backend: backend.name, bytes: 0, error: error.message });
    backend.metrics.failed(error.fault);
  }

  /** Handles a set that has failed: notes it if its group is optional, and otherwise throws. */
  setMissed(set: SetPlan, error: GatewayError): void {
    if (!set.optional || error instanceof LimitError) throw error;
    this.missing.set(set.group, error.message);
  }
}
