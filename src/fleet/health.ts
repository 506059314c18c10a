import type { BackendError } from '../backend/errors.ts';
import type { Logger } from '../telemetry/log.ts';

const EJECT_AFTER_FAILURES = 3;
const SORT_FOR_MS = 3_600_000;

/**
 * Records and logs how the calls to one backend have gone. A read that was too slow may just have
 * been heavy, so it counts towards ejection only once a probe has been slow or has failed too.
 */
export class Health {
  /** Failed reads and probes in a row. */
  failures = 0;
  /** Whether the last contact of any kind went well. */
  up = false;
  lastError: { readonly message: string; readonly atMs: number } | undefined;
  /** A moving average of the time to the first byte. */
  latencyMs: number | undefined;
  lastSeenMs = 0;
  /** Those of `failures` that were only too slow. */
  #slowReads = 0;
  #isProbeBad = false;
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
    return this.failures - (this.#isProbeBad ? 0 : this.#slowReads) >= EJECT_AFTER_FAILURES;
  }

  /** Whether it has failed often enough to be ejected, and a probe is to decide. */
  get awaitsProbe(): boolean {
    return this.failures >= EJECT_AFTER_FAILURES && !this.ejected;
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
    this.failures = this.#slowReads = 0;
    this.#isProbeBad = false;
    this.reached();
  }

  readFailed(error: BackendError, requestId?: string): void {
    const { fault, message } = error;
    if (fault === 'order') this.#sortUntilMs = Date.now() + SORT_FOR_MS;
    const fields = { ...this.#fields, fault, error: message, request_id: requestId };
    this.#log.warn(fields, fault === 'straggler' ? 'straggler dropped' : 'replica failed a read');
    if (error.blameless) return;
    this.#logEjection(() => {
      this.failures++;
      if (fault === 'straggler' || fault === 'timeout') this.#slowReads++;
    });
    this.unreached(error);
  }

  /** A probe that is still running has taken as long as a straggler may. */
  probeIsLate(): void {
    this.#logEjection(() => {
      this.#isProbeBad = true;
    });
  }

  probeFailed(error: BackendError): void {
    // A read that has succeeded since the probe began is the later evidence.
    if (error.blameless || this.failures === 0) return;
    this.#logEjection(() => {
      this.failures++;
      this.#isProbeBad = true;
    });
    this.unreached(error);
  }

  #logEjection(change: () => void): void {
    const wasEjected = this.ejected;
    change();
    if (this.ejected && !wasEjected)
      this.#log.warn(this.#fields, 'replica is ejected until a probe succeeds');
  }
}
