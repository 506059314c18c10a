import type { BackendError } from '../backend/errors.ts';
import type { Logger } from '../telemetry/log.ts';

const EJECT_AFTER_FAILURES = 3;
const SORT_FOR_MS = 3_600_000;

/** Records and logs how the calls to one backend have gone. */
export class Health {
  /** Failed reads in a row. */
  failures = 0;
  /** Whether the last contact of any kind went well. */
  up = false;
  lastError: { readonly message: string; readonly atMs: number } | undefined;
  /** A moving average of the time to the first byte. */
  latencyMs: number | undefined;
  lastSeenMs = 0;
  #sortUntilMs = 0;
  readonly #log: Logger;
  readonly #fields: object;

  /** `fields` name the backend in the log. */
  constructor(log: Logger, fields: object) {
    this.#log = log;
    this.#fields = fields;
  }

  /** Reads leave out an ejected backend that has a peer, until a probe succeeds. */
  get ejected(): boolean {
    return this.failures >= EJECT_AFTER_FAILURES;
  }

  /** Whether its series have lately come in an order that only sorting them all repairs. */
  get needsSorting(): boolean {
    return Date.now() < this.#sortUntilMs;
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

  identifyFailed(error: BackendError): void {
    if (this.up || this.lastError?.message !== error.message)
      this.#log.warn({ ...this.#fields, error: error.message }, 'cannot learn external labels');
    this.unreached(error);
  }

  readSucceeded(): void {
    if (this.ejected) this.#log.info(this.#fields, 'replica is back in use');
    this.failures = 0;
    this.reached();
  }

  readFailed(error: BackendError, requestId?: string): void {
    const { fault, message } = error;
    const wasEjected = this.ejected;
    this.countFailure(error);
    if (fault === 'order') this.#sortUntilMs = Date.now() + SORT_FOR_MS;
    const fields = { ...this.#fields, fault, error: message, request_id: requestId };
    this.#log.warn(fields, fault === 'straggler' ? 'straggler dropped' : 'replica failed a read');
    if (this.ejected && !wasEjected)
      this.#log.warn(this.#fields, 'replica is ejected until a probe succeeds');
  }

  countFailure(error: BackendError): void {
    if (error.blameless) return;
    this.failures++;
    this.unreached(error);
  }
}
