export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

type LogMethod = (fields: object, message: string) => void;

export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  isLevelEnabled(level: LogLevel): boolean;
}

/** `unknown` is a request that failed before its response type was read. */
export const READ_TYPES = [
  'streamed',
  'samples',
  'metadata',
  'query',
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
/** Why a backend gave no whole answer to a read. */
export type Fault = (typeof FAULTS)[number];

/** `limited` is a look-up of `up` that was too large, or one more than a read may make. */
export const LOOKUP_OUTCOMES = ['success', 'failed', 'limited'] as const;
export type LookupOutcome = (typeof LOOKUP_OUTCOMES)[number];

/** What went into one answer. */
export class Tally {
  series = 0;
  samples = 0;
  bytes = 0;
  chunksPassed = 0;
  chunksRecut = 0;
  samplesFilled = 0;
  overlappingSeries = 0;
  seriesOverruled = 0;
  samplesOverruled = 0;
}

export interface BackendMetrics {
  requested(seconds: number, bytes: number): void;
  failed(fault: Fault): void;
  /** Drops the backend's series, so that changing addresses do not pile up. */
  forget(): void;
}

export interface Metrics {
  readStarted(): void;
  readEnded(type: ReadType, outcome: Outcome, seconds: number, tally: Tally): void;
  upLookedUp(outcome: LookupOutcome): void;
  groupMissed(group: string): void;
  limitExceeded(limit: string): void;
  accessDenied(): void;
  discoveryFailed(group: string): void;
  reloaded(ok: boolean): void;
  backend(group: string, name: string): BackendMetrics;
}

export interface Telemetry {
  readonly log: Logger;
  readonly metrics: Metrics;
}
