import type { BackendError } from '../backend/errors.ts';

const EJECT_AFTER_FAILURES = 3;

/** How a backend's reads have gone. */
export class Health {
  /** Failed reads in a row. */
  failures = 0;
  /** Whether the last contact of any kind went well. */
  up = false;
  lastError: { readonly message: string; readonly atMs: number } | undefined;
  /** A moving average of the time to the first byte. */
  latencyMs: number | undefined;
  lastSeenMs = 0;

  /** Reads leave out an ejected backend that has a peer, until a probe succeeds. */
  get ejected(): boolean {
    return this.failures >= EJECT_AFTER_FAILURES;
  }

  answered(latencyMs: number): void {
    this.latencyMs = 0.8 * (this.latencyMs ?? latencyMs) + 0.2 * latencyMs;
  }

  /** A call other than a read went well, which does not show that reads do. */
  reached(): void {
    this.up = this.failures === 0;
    this.lastSeenMs = Date.now();
  }

  unreached(error: BackendError): void {
    this.up = false;
    this.lastError = { message: error.message, atMs: Date.now() };
  }

  readSucceeded(): void {
    this.failures = 0;
    this.reached();
  }

  readFailed(error: BackendError): void {
    if (error.blameless) return;
    this.failures++;
    this.unreached(error);
  }
}
