import { setTimeout as sleep } from 'node:timers/promises';
import { asBackendError, refusesCredentials } from '../../backend/errors.ts';
import type { Logger } from '../../telemetry/log.ts';
import type { Backend } from '../backend.ts';
import type { Fleet } from '../fleet.ts';
import { probe } from '../probe.ts';
import { tryQueryUrl } from './query-url.ts';
import { findWarnings, type Warning, warning } from './warnings.ts';

const LOOK_EVERY_MS = 1000;

/** Reports all the warnings that hold whenever they change, until the gateway stops. */
export async function watchWarnings(
  gateway: { readonly fleet: Fleet },
  report: (warnings: readonly Warning[]) => void,
): Promise<void> {
  const testReads = new TestReads();
  let reported = '';
  let tried: { fleet: Fleet; atMs: number } | undefined;
  for (;;) {
    await sleep(LOOK_EVERY_MS, undefined, { ref: false });
    const { fleet } = gateway;
    const { config, signal } = fleet.env;
    if (signal.aborted) return;
    const isDue =
      tried?.fleet !== fleet || performance.now() - tried.atMs > config.discovery.refresh_interval;
    if (config.query_url && isDue) {
      fleet.queryUrl = await tryQueryUrl(
        config.query_url,
        config.forward_headers,
        config.timeouts.straggler,
      );
      tried = { fleet, atMs: performance.now() };
    }
    // Some warnings are held back while a group settles, which must not count as their end.
    if (fleet !== gateway.fleet || fleet.groups.some(({ isSettling }) => isSettling)) continue;
    const warnings = [...testReads.update(fleet.backends), ...findWarnings(fleet)];
    const keys = warnings.map(({ key }) => key).join();
    if (keys !== reported) report(warnings);
    reported = keys;
  }
}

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

/** Logs a warning when the first worker finds it, and again only after it has ended for all. */
export class WarningLog {
  readonly #log: Logger;
  readonly #keysByWorker = new Map<number, ReadonlySet<string>>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Takes all the warnings that hold for one worker. */
  update(warnings: readonly Warning[], worker = 0): void {
    const known = [...this.#keysByWorker.values()];
    for (const { key, text } of warnings)
      if (!known.some((keys) => keys.has(key))) this.#log.warn({}, text);
    this.#keysByWorker.set(worker, new Set(warnings.map(({ key }) => key)));
  }

  retire(worker: number): void {
    this.#keysByWorker.delete(worker);
  }
}
