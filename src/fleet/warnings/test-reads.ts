import { asBackendError, refusesCredentials } from '../../backend/errors.ts';
import type { Backend } from '../backend.ts';
import { probe } from '../probe.ts';
import { type Warning, warning } from './warning.ts';

/** A server in use is read by a client before this, and needs no test read. */
const FIRST_AFTER_MS = 3000;
const TIMEOUT_MS = 10_000;

/** Makes the test read of `check` for each server that has served no read, until one works. */
export class TestReads {
  readonly #dueMs = new WeakMap<Backend, number>();
  readonly #errors = new WeakMap<Backend, string>();

  /** Starts the test reads that are due, and gives a warning for each server whose last one failed. */
  update(backends: readonly Backend[]): Warning[] {
    const nowMs = performance.now();
    return backends.flatMap((backend) => {
      if (backend.hasServedRead || !backend.identified) return [];
      const dueMs = this.#dueMs.get(backend) ?? nowMs + FIRST_AFTER_MS;
      this.#dueMs.set(backend, dueMs);
      if (nowMs >= dueMs) void this.#try(backend);
      const { name } = backend;
      const error = this.#errors.get(backend);
      return error ? [warning(['test read', name], `${name} fails a test read: ${error}`)] : [];
    });
  }

  async #try(backend: Backend): Promise<void> {
    const { discovery, forward_headers } = backend.env.config;
    this.#dueMs.set(backend, Infinity);
    try {
      await probe(backend, TIMEOUT_MS);
      backend.readSucceeded();
    } catch (error) {
      // Such a server may want the credentials that clients bring.
      if (refusesCredentials(error) && forward_headers.length > 0) this.#errors.delete(backend);
      else this.#errors.set(backend, asBackendError(error).message.trim());
      this.#dueMs.set(backend, performance.now() + discovery.refresh_interval);
    }
  }
}
