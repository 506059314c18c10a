import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../telemetry/log.ts';
import type { Backend } from '../backend.ts';
import { timeoutMsOf } from '../environment.ts';
import type { Fleet } from '../fleet.ts';
import { needsClientHeaders, Prober } from '../probe.ts';
import { tryQueryUrl } from './query-url.ts';
import { findWarnings, type Warning } from './warnings.ts';

const CHECK_EVERY_MS = 1000;
/** A server in use is read by a client within the first seconds, and needs no test read. */
const TEST_READ = { firstAfterMs: 3000, timeoutMs: 10_000 };

/** Reports all the warnings that apply whenever they change, until the gateway stops. */
export async function watchWarnings(
  gateway: { readonly fleet: Fleet },
  report: (warnings: readonly Warning[]) => void,
): Promise<void> {
  const testReads = new TestReads();
  let reported = '';
  let tried: { fleet: Fleet; atMs: number } | undefined;
  for (;;) {
    await sleep(CHECK_EVERY_MS, undefined, { ref: false });
    const { fleet } = gateway;
    const { config, signal } = fleet.env;
    if (signal.aborted) return;
    const isDue =
      tried?.fleet !== fleet || performance.now() - tried.atMs > config.discovery.refresh_interval;
    if (config.query_url && isDue) {
      const timeoutMs = timeoutMsOf('apiCall', config);
      fleet.queryUrl = await tryQueryUrl(config.query_url, config.forward_headers, timeoutMs);
      tried = { fleet, atMs: performance.now() };
    }
    // Some warnings are left out until a group's first calls have ended, which must not count as their end.
    if (fleet !== gateway.fleet || fleet.groups.some(({ isSettling }) => isSettling)) continue;
    testReads.start(fleet.backends);
    const warnings = findWarnings(fleet);
    const keys = warnings.map(({ key }) => key).join();
    if (keys !== reported) report(warnings);
    reported = keys;
  }
}

/** Makes the test read of `check` for each server that has served no read, until one works. */
export class TestReads {
  readonly #prober = new Prober();

  /** Starts those that are due. */
  start(backends: readonly Backend[]): void {
    for (const backend of backends)
      if (!backend.hasServedRead && backend.identified) void this.#try(backend);
  }

  async #try(backend: Backend): Promise<void> {
    const times = { ...TEST_READ, retryAfterMs: backend.env.config.discovery.refresh_interval };
    const error = await this.#prober.probeIfDue(backend, times);
    if (!error) return;
    backend.testReadError = needsClientHeaders(backend, error) ? undefined : error.message.trim();
  }
}

/** Logs a warning when the first worker finds it, and again only after it has ended for all. */
export class WarningLog {
  readonly #log: Logger;
  readonly #keysByWorker = new Map<number, ReadonlySet<string>>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Takes all the warnings that apply to one worker. */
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
