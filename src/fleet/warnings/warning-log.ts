import type { Logger } from '../../telemetry/log.ts';
import type { Warning } from './warning.ts';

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
