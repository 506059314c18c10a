import { randomBytes } from 'node:crypto';
import type { Config, RuleFile, RulesConfig } from '../config/types.ts';
import { formatDuration } from '../model/units.ts';
import type { Binary } from '../promql/process/binary.ts';
import {
  type Address,
  type Launch,
  makeFolder,
  type Run,
  removeFolder,
  residentBytesOf,
  Supervised,
} from '../promql/process/supervised.ts';
import { engineFlags } from '../promql/reader/reader.ts';
import type { Logger } from '../telemetry/log.ts';
import { CONFIG_FILE, type KeeperMessage, rulerFiles } from './ruler-config.ts';

const KEEPER = new URL('keeper.js', import.meta.url);
const LEAST_RESEND_DELAY_MS = 60_000;

export interface RulerSettings {
  readonly rules: RulesConfig;
  readonly query: Config['query'];
  readonly ruleFiles: readonly RuleFile[];
  /** Where the links in alerts lead. */
  readonly externalUrl: string;
  readonly env: NodeJS.ProcessEnv;
}

/** Keeps a Prometheus running that evaluates the rules on reads from the gateway, and stores their results. */
export class Ruler {
  restarts = 0;
  /** Gets the address each time that the ruler is ready. */
  onReady: (address: Address) => void = () => {};
  /** Unset while it is not running. */
  address: Address | undefined;
  readonly #binary: Binary;
  readonly #log: Logger;
  /** The password and the port outlast a restart, so that the ruler stays one backend. */
  readonly #password = randomBytes(24).toString('hex');
  #port = 0;
  #workerPorts: readonly number[] = [];
  #settings: RulerSettings | undefined;
  #temporaryStorage: string | undefined;
  #process: Supervised | undefined;
  #tell: Run['tell'] = () => {};
  #changes = Promise.resolve();

  constructor(binary: Binary, log: Logger) {
    this.#binary = binary;
    this.#log = log;
  }

  /** Starts, reloads, restarts or stops it, as these settings need. */
  run(settings: RulerSettings | undefined): Promise<void> {
    this.#changes = this.#changes.then(async () => {
      const before = this.#settings;
      this.#settings = settings;
      if (launchKey(before) === launchKey(settings)) return this.#sendFiles();
      // One after the other, as they lock the same storage.
      this.#tell = () => {};
      await this.#process?.stop();
      this.#process =
        settings &&
        new Supervised(
          'ruler',
          this.#log,
          (run) => this.#launch(run, this.#settings ?? settings),
          () => this.restarts++,
        );
    });
    return this.#changes;
  }

  workersMoved(ports: readonly number[]): void {
    this.#workerPorts = ports;
    this.#send({ kind: 'workers', ports, password: this.#password });
  }

  async residentBytes(): Promise<number | undefined> {
    return this.address && residentBytesOf(this.address);
  }

  async stop(): Promise<void> {
    await this.run(undefined);
    if (this.#temporaryStorage) removeFolder(this.#temporaryStorage);
  }

  #send(message: KeeperMessage): void {
    this.#tell(JSON.stringify(message));
  }

  #sendFiles(): void {
    if (!this.#settings) return;
    if (this.#settings.ruleFiles.length === 0)
      this.#log.warn({}, 'rules.files matches no file, so there are no rules to evaluate');
    const files = rulerFiles(this.#settings.rules, this.#settings.ruleFiles);
    this.#send({ kind: 'files', files, temporaryStorage: this.#temporaryStorage });
  }

  #storagePath({ storage_path }: RulesConfig): string {
    if (storage_path) return storage_path;
    this.#log.warn(
      {},
      'rules.storage_path is not set, so recorded series and the state of `for` are lost when the gateway restarts',
    );
    this.#temporaryStorage ??= makeFolder('rules');
    return this.#temporaryStorage;
  }

  #launch({ tell }: Run, settings: RulerSettings): Launch {
    const { rules, query, externalUrl, env } = settings;
    const given = [...engineFlags(query), ...rules.extra_flags];
    // An alert expires after four of these. A restart costs it up to four evaluations.
    const resendMs = Math.max(LEAST_RESEND_DELAY_MS, 2 * rules.evaluation_interval);
    const defaults = {
      '--rules.alert.resend-delay': formatDuration(resendMs),
      // Otherwise a restart forgets the state of every `for` under ten minutes.
      '--rules.alert.for-grace-period': '0s',
      // Every read of the gateway comes here too, and must not make a rule wait.
      '--storage.remote.read-concurrent-limit': '10000',
    };
    const flags = [
      `--config.file=${CONFIG_FILE}`,
      `--storage.tsdb.path=${this.#storagePath(rules)}`,
      `--web.external-url=${externalUrl}`,
      '--web.route-prefix=/',
      ...Object.entries(defaults)
        .filter(([name]) => !given.some((flag) => flag.startsWith(`${name}=`)))
        .map((pair) => pair.join('=')),
      ...given,
    ];
    const port = this.#port;
    // Should the port have been taken meanwhile, the next run picks another.
    this.#port = 0;
    return {
      keeper: KEEPER,
      command: this.#binary.command,
      runsInFolder: true,
      flags,
      env,
      password: this.#password,
      port,
      onSpawn: () => {
        this.#tell = tell;
        this.workersMoved(this.#workerPorts);
        this.#sendFiles();
      },
      onReady: (address) => {
        this.#port = Number(new URL(address.url).port);
        this.address = address;
        this.onReady(address);
        const fields = { version: this.#binary.version, address: new URL(address.url).host };
        this.#log.info(fields, 'the ruler is ready');
      },
      onEnd: () => {
        this.address = undefined;
      },
    };
  }
}

/** Changes with whatever a running Prometheus cannot reload. */
function launchKey(settings: RulerSettings | undefined): string | undefined {
  if (!settings) return undefined;
  const { rules, query, env } = settings;
  return JSON.stringify([
    rules.storage_path,
    rules.extra_flags,
    engineFlags(query),
    env.GOMEMLIMIT,
  ]);
}
