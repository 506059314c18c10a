import { type Binary, checkBinary, checkFlags } from '../../promql/process/binary.ts';
import { Reader } from '../../promql/reader/reader.ts';
import type { Logger } from '../../telemetry/log.ts';
import { exposeOwnPrometheus } from '../../telemetry/state.ts';
import { readerEnvironment } from './memory.ts';
import type { Loaded, Runner } from './reload.ts';

/** What the gateway runs of the binary of `--query.prometheus`, once for all its workers. */
export class OwnPrometheus {
  readonly #binary: Binary;
  readonly #reader: Reader;

  private constructor(binary: Binary, reader: Reader) {
    this.#binary = binary;
    this.#reader = reader;
  }

  /** Throws for what no restart would cure, such as a wrong binary. */
  static async prepare(command: string, log: Logger): Promise<OwnPrometheus> {
    const binary = await checkBinary(command);
    return new OwnPrometheus(binary, await Reader.prepare(binary, log));
  }

  reportTo(runner: Runner): void {
    this.#reader.onMoved = (address) => runner.readerMoved(address);
    exposeOwnPrometheus(runner.registry, 'reader', this.#reader);
  }

  /** Throws if Prometheus would refuse these settings. */
  async check({ settings }: Loaded): Promise<void> {
    await checkFlags(this.#binary, settings.config.query.extra_flags);
  }

  run({ settings }: Loaded): void {
    this.#reader.run(settings.config.query, readerEnvironment(process.env));
  }

  stop(): Promise<void> {
    return this.#reader.stop();
  }
}
