import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { QueryConfig } from '../../config/types.ts';
import { LOOKBACK_MS } from '../../dedup/presence/lifetime.ts';
import { lookbackOf } from '../../fleet/identity.ts';
import { messageOf } from '../../model/errors.ts';
import { formatDuration } from '../../model/units.ts';
import type { Logger } from '../../telemetry/log.ts';
import type { Binary } from '../process/binary.ts';
import {
  type Address,
  clientOf,
  KEEPER,
  type Launch,
  makeFolder,
  type Run,
  removeFolder,
  residentBytesOf,
  Supervised,
  writePrivate,
} from '../process/supervised.ts';
import { PROBE, type Redirector, startRedirector } from './redirector.ts';
import { NO_TICKET, newTicket, ticketHeaders } from './ticket.ts';

const START_TIMEOUT_MS = 60_000;
/** The gateway ends a query by its own timeouts, which a reload may change. */
const NO_TIMEOUT = '1d';
/** The gateway decides what runs, and queries that only wait for a backend must not fill the reader. */
const CONCURRENCY_FLAG = '--query.max-concurrency=2000';
/** A reader that has been replaced by one with other settings gets this long to finish its queries. */
const RETIRE_MS = 150_000;

/** How to reach the reader of `--query.prometheus`, and what its build can do. */
export interface ReaderAddress extends Address {
  /** It copies a query's `traceparent` header to the query's reads. */
  readonly hasTracing: boolean;
  /** Prometheus before 2.44 ignores the native histograms that it gets by remote read. */
  readonly readsHistograms: boolean;
  readonly version: string;
  readonly lookbackMs: number;
}

/** The flags that the reader and the ruler share. An unset one is not passed, as a wrapper script may. */
export function engineFlags({ lookback_delta, max_samples, extra_flags }: QueryConfig): string[] {
  return [
    ...(lookback_delta ? [`--query.lookback-delta=${formatDuration(lookback_delta)}`] : []),
    ...(max_samples ? [`--query.max-samples=${max_samples}`] : []),
    ...extra_flags,
  ];
}

/** Keeps a Prometheus running that stores nothing, and evaluates PromQL on reads from the gateway. */
export class Reader {
  restarts = 0;
  /** Gets the address each time that a reader is ready, and nothing when that one has ended. */
  onMoved: (address?: ReaderAddress) => void = () => {};
  #address: ReaderAddress | undefined;
  readonly #binary: Binary;
  readonly #redirector: Redirector;
  readonly #log: Logger;
  /** The newest has the settings in force. Older ones answer until it is ready, and then retire. */
  readonly #processes: Supervised[] = [];
  #settingsKey = '';
  #setsConcurrency = true;
  #isStopped = false;

  private constructor(binary: Binary, redirector: Redirector, log: Logger) {
    this.#binary = binary;
    this.#redirector = redirector;
    this.#log = log;
  }

  /** Throws if there is nowhere to put its folder. */
  static async prepare(binary: Binary, log: Logger): Promise<Reader> {
    removeFolder(makeFolder('reader'));
    if (!binary.readsHistograms)
      log.warn(
        { version: binary.version },
        'PromQL on native histograms needs Prometheus 2.44 or later',
      );
    return new Reader(binary, await startRedirector(), log);
  }

  /** Starts it, or starts another beside it if these settings are new. */
  run(settings: QueryConfig, env: NodeJS.ProcessEnv): void {
    const key = JSON.stringify([engineFlags(settings), settings.default_step, env.GOMEMLIMIT]);
    if (key === this.#settingsKey || this.#isStopped) return;
    this.#settingsKey = key;
    const earlier = [...this.#processes];
    const retireEarlier = (): void => {
      for (const each of earlier.splice(0)) setTimeout(() => each.stop(), RETIRE_MS).unref();
    };
    const prepare = (run: Run): Launch =>
      this.#launch(run, settings, env, () => {
        retireEarlier();
        return this.#processes.at(-1) === process;
      });
    const process: Supervised = new Supervised('reader', this.#log, prepare, () => this.restarts++);
    this.#processes.push(process);
  }

  async residentBytes(): Promise<number | undefined> {
    return this.#address && residentBytesOf(this.#address);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#processes.map((each) => each.stop()));
  }

  #announce(address?: ReaderAddress): void {
    this.#address = address;
    this.onMoved(address);
  }

  /** `takeOver` is called once it is ready, and says whether its settings are still the newest. */
  #launch(
    { folder, giveUp }: Run,
    settings: QueryConfig,
    env: NodeJS.ProcessEnv,
    takeOver: () => boolean,
  ): Launch {
    const { command, version, major, readsHistograms } = this.#binary;
    const { url, bearerToken } = this.#redirector;
    const password = randomBytes(24).toString('hex');
    const timer = setTimeout(giveUp, START_TIMEOUT_MS, 'it did not become ready');
    let hasEnded = false;
    const config = writePrivate(folder, 'prometheus.yml', {
      global: { evaluation_interval: formatDuration(settings.default_step) },
      remote_read: [
        {
          url,
          authorization: { credentials: bearerToken },
          read_recent: true,
          follow_redirects: true,
          remote_timeout: NO_TIMEOUT,
        },
      ],
    });
    return {
      keeper: KEEPER,
      command,
      env,
      password,
      port: 0,
      flags: [
        `--config.file=${config}`,
        `--storage.tsdb.path=${join(folder, 'data')}`,
        `--query.timeout=${NO_TIMEOUT}`,
        ...(this.#setsConcurrency ? [CONCURRENCY_FLAG] : []),
        ...(major === 2 ? ['--enable-feature=native-histograms'] : []),
        ...engineFlags(settings),
      ],
      onReady: async (address) => {
        const found = await probe(address).catch((error) =>
          giveUp(`its first query failed: ${messageOf(error)}`),
        );
        if (!found || hasEnded) return;
        clearTimeout(timer);
        if (!takeOver() && this.#address) return;
        this.#announce({ ...address, ...found, readsHistograms, version });
        this.#log.info({ version, address: new URL(address.url).host }, 'the reader is ready');
      },
      onEnd: (cause) => {
        hasEnded = true;
        clearTimeout(timer);
        // A wrapper script may set this flag itself.
        if (/max-concurrency' cannot be repeated/.test(cause)) this.#setsConcurrency = false;
        if (this.#address?.password === password) this.#announce();
      },
    };
  }
}

/** Runs one query, to see whether its read has the trace id. Throws if no read reached us. */
async function probe(address: Address): Promise<Pick<ReaderAddress, 'hasTracing' | 'lookbackMs'>> {
  const client = clientOf(address);
  try {
    const { warnings } = await client.api('query?query=up', {
      timeoutMs: START_TIMEOUT_MS,
      headers: ticketHeaders(newTicket(PROBE.port)),
    });
    const text = warnings.join('; ');
    const hasTracing = text.includes(PROBE.answer);
    if (!hasTracing && !text.includes(NO_TICKET))
      throw new Error(text || 'it ran a query without a read');
    const flags = await client.api('status/flags', { timeoutMs: START_TIMEOUT_MS });
    return { hasTracing, lookbackMs: lookbackOf(flags) ?? LOOKBACK_MS };
  } finally {
    client.close();
  }
}
