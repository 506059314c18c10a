import { hostname } from 'node:os';
import { Registry } from 'prom-client';
import { type Binary, checkBinary, checkFlags } from '../../promql/process/binary.ts';
import { Reader } from '../../promql/reader/reader.ts';
import { exposeRuleHealth, removeRulerMetrics } from '../../rules/health.ts';
import { Ruler } from '../../rules/ruler.ts';
import { checkRules, checkStorage } from '../../rules/validate.ts';
import type { Logger } from '../../telemetry/log.ts';
import { exposeOwnPrometheus } from '../../telemetry/state.ts';
import { halvedEnvironment, readerEnvironment } from './memory.ts';
import type { Loaded, Runner } from './reload.ts';

/** What the gateway runs of the binary of `--query.prometheus`, once for all its workers. */
export class OwnPrometheus {
  readonly #binary: Binary;
  readonly #reader: Reader;
  readonly #ruler: Ruler;
  #registry = new Registry();

  private constructor(binary: Binary, reader: Reader, log: Logger) {
    this.#binary = binary;
    this.#reader = reader;
    this.#ruler = new Ruler(binary, log);
  }

  /** Throws for what no restart would cure, such as a wrong binary. */
  static async prepare(command: string, log: Logger): Promise<OwnPrometheus> {
    const binary = await checkBinary(command);
    return new OwnPrometheus(binary, await Reader.prepare(binary, log), log);
  }

  reportTo(runner: Runner): void {
    const ruler = this.#ruler;
    this.#reader.onMoved = (address) => runner.readerMoved(address);
    ruler.onReady = (address) => runner.rulerMoved(address);
    runner.onRulerPorts = (ports) => ruler.workersMoved(ports);
    exposeOwnPrometheus(runner.registry, 'reader', this.#reader);
    this.#registry = runner.registry;
  }

  /** Throws if Prometheus would refuse these settings. */
  async check({ settings: { config, ruleFiles = [] } }: Loaded): Promise<void> {
    await checkFlags(this.#binary, config.query.extra_flags, 'query.extra_flags');
    if (!config.rules?.files.length) return;
    await checkRules(this.#binary, config.rules, config.query, ruleFiles);
    checkStorage(config.rules);
  }

  /** `url` is where people reach the gateway. */
  run({ settings: { config, ruleFiles = [] } }: Loaded, url: string): void {
    const { query, rules } = config;
    const env = readerEnvironment(process.env);
    removeRulerMetrics(this.#registry);
    if (!rules?.files.length) {
      this.#reader.run(query, env);
      void this.#ruler.run(undefined);
      return;
    }
    const half = halvedEnvironment(env);
    const externalUrl = url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${hostname()}:`);
    this.#reader.run(query, half);
    void this.#ruler.run({ rules, query, ruleFiles, externalUrl, env: half });
    exposeOwnPrometheus(this.#registry, 'ruler', this.#ruler);
    exposeRuleHealth(this.#registry, () => this.#ruler.address);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#reader.stop(), this.#ruler.stop()]);
  }
}
