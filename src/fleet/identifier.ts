import { createHash } from 'node:crypto';
import type { ApiAnswer, ApiOptions, HttpClient } from '../backend/client/http-client.ts';
import { asBackendError, BackendError, StatusError } from '../backend/errors.ts';
import { READ_SLOTS_FLAG } from '../backend/stream/read-slots.ts';
import { replicaLabelsOf } from '../config/types.ts';
import { type Environment, timeoutMsOf } from './environment.ts';
import { SHARD_LABEL } from './external-labels.ts';
import {
  DEFAULT_READ_SLOTS,
  externalLabelsOf,
  GATEWAY_HEADER,
  type Identity,
  isMissingRoute,
  lookbackOf,
  remoteReadsIn,
  stringAt,
} from './identity.ts';
import { StoredLabelsFetcher } from './stored-labels.ts';

const CONFIG_EVERY_MS = 900_000;
/** Where nothing shows a reload, the config is fetched no faster than this: 1 MiB in a minute. */
const CONFIG_BYTES_PER_MS = 16;
const DATE_STEP_MS = 1000;
/** `lastConfigTime` and the Date header both count whole seconds. */
const SAME_SECOND_MS = 2000;
/** Equals no real stamp, so that the next refresh fetches the config again. */
const UNCERTAIN_STAMP = 'uncertain';

const CONFIG_ROUTE_ADVICE =
  '(asked for /api/v1/status/config; if a proxy allows only the read route, ' +
  'let this one pass too, or set discover_labels: false)';

/** Why a backend is identified: on schedule, for a read that needs it, or after a read found a change. */
export type RefreshReason = 'schedule' | 'read' | 'change';

/**
 * Learns one backend's identity from its HTTP API. A Prometheus writes out its whole config for
 * each call of the config route, so that route is called only if its runtime information shows a
 * restart or a reload, if a read has found a change, or every 15 minutes.
 */
export class Identifier {
  readonly #client: HttpClient;
  readonly #options: ApiOptions;
  /** The label names whose stored values matter, beside those that the backend reports. */
  readonly #watchedNames: readonly string[];
  readonly #probe: (timeoutMs: number) => Promise<unknown>;
  readonly #storedLabels: StoredLabelsFetcher;
  /** Changes with each restart and reload. Unset if the backend has no runtime information. */
  #stamp: string | undefined;
  #configDueMs = -Infinity;
  #skewMs: number | undefined;

  /** `probe` makes a small read. */
  constructor(
    client: HttpClient,
    env: Environment,
    probe: (timeoutMs: number) => Promise<unknown>,
  ) {
    const { config, signal } = env;
    this.#options = { timeoutMs: timeoutMsOf('apiCall', config), signal };
    this.#watchedNames = [...replicaLabelsOf(config), ...client.target.labels.keys(), SHARD_LABEL];
    this.#client = client;
    this.#probe = probe;
    this.#storedLabels = new StoredLabelsFetcher(client);
  }

  /** Only a failure to learn the external labels is an error. */
  async identify(reason: RefreshReason, previous: Identity | undefined): Promise<Identity> {
    const fetchStored = (external: Identity['external']): Promise<Identity['stored']> => {
      const names = [...this.#watchedNames, ...external.keys()];
      return this.#storedLabels.fetch(
        names,
        previous?.stored,
        reason !== 'schedule',
        this.#options,
      );
    };
    if (this.#client.target.ifPage) await this.#client.locateApi(this.#options);
    if (previous && reason !== 'change' && (await this.#isUnchanged()))
      return {
        ...previous,
        stored: await fetchStored(previous.external),
        clockSkewMs: this.#skewMs,
      };

    const startedMs = performance.now();
    this.#configDueMs = -Infinity;
    const config = await this.#fetchConfig(previous);
    const external = config ? externalLabelsOf(config) : new Map<string, string>();
    let kind: Identity['kind'] = config ? 'prometheus' : 'other';
    if (config?.headers[GATEWAY_HEADER]) kind = 'gateway';
    const optional = (route: string): Promise<ApiAnswer | undefined> =>
      this.#client.api(route, this.#options).catch(() => undefined);
    const [stored, build, flags, runtime] = await Promise.all([
      fetchStored(external),
      config && optional('status/buildinfo'),
      config && optional('status/flags'),
      kind === 'prometheus' ? optional('status/runtimeinfo') : undefined,
    ]);
    if (!config && !previous) {
      if (!stored?.names) await this.#requireReadRoute();
      // The server may have come up behind its ingress since the first call.
      if (await this.#fetchConfig(previous))
        throw new BackendError('labels', 'came up while it was being identified');
    }
    this.#scheduleConfig(config, runtime, startedMs);
    const slots = (flags && stringAt(flags, READ_SLOTS_FLAG)) ?? DEFAULT_READ_SLOTS;
    return {
      kind,
      external,
      stored,
      version: build && stringAt(build, 'version'),
      readSlots: kind === 'gateway' ? Infinity : Number(slots) || Infinity,
      lookbackMs: flags && lookbackOf(flags),
      clockSkewMs: this.#skewMs,
      fingerprint: runtime && fingerprintOf(runtime, flags, external),
      remoteReads: config && remoteReadsIn(stringAt(config, 'yaml') ?? ''),
    };
  }

  /** Calls a route, and measures the backend's clock by the answer. */
  async #timedCall(route: string): Promise<ApiAnswer> {
    const sentMs = Date.now();
    const answer = await this.#client.api(route, this.#options);
    const theirsMs = Date.parse(String(answer.headers.date)) + DATE_STEP_MS / 2;
    // The header was written at some time during the call, so a slow call shows no skew.
    const skewMs = theirsMs - Math.min(Math.max(theirsMs, sentMs), Date.now());
    // Smaller changes are rounding, and would make a warning come and go.
    if (Math.abs(skewMs - (this.#skewMs ?? Infinity)) > DATE_STEP_MS) this.#skewMs = skewMs;
    return answer;
  }

  /** Whether the last config is still current, as far as a cheap call shows. */
  async #isUnchanged(): Promise<boolean> {
    if (performance.now() >= this.#configDueMs) return false;
    try {
      return stampOf(await this.#timedCall('status/runtimeinfo')) === this.#stamp;
    } catch (cause) {
      const { fault } = asBackendError(cause);
      if (fault === 'connection' || fault === 'timeout') throw cause;
      return this.#stamp === undefined && !(cause instanceof StatusError && cause.status > 501);
    }
  }

  #scheduleConfig(
    config: ApiAnswer | undefined,
    runtime: ApiAnswer | undefined,
    startedMs: number,
  ): void {
    this.#stamp = runtime && stampOf(runtime);
    if (runtime && this.#stamp) {
      const loadedMs = Date.parse(stringAt(runtime, 'lastConfigTime') ?? '');
      const ageMs = Date.parse(String(runtime.headers.date)) - loadedMs;
      // The fetched config may predate that reload, or a second one may get the same stamp.
      if (ageMs < SAME_SECOND_MS + performance.now() - startedMs) this.#stamp = UNCERTAIN_STAMP;
    }
    const bytes = (config && stringAt(config, 'yaml')?.length) ?? 0;
    const waitMs = this.#stamp ? Infinity : bytes / CONFIG_BYTES_PER_MS;
    this.#configDueMs = startedMs + Math.min(waitMs, CONFIG_EVERY_MS);
  }

  async #fetchConfig(previous: Identity | undefined): Promise<ApiAnswer | undefined> {
    try {
      return await this.#timedCall('status/config');
    } catch (error) {
      // An ingress answers 404 while the server behind it is down.
      if (isMissingRoute(error) && (previous?.kind ?? 'other') === 'other') return undefined;
      // Some proxies refuse a route with a page of their own, and the status 200.
      const isRefusal =
        error instanceof StatusError
          ? error.status < 500
          : error instanceof BackendError && error.fault === 'format';
      if (!isRefusal) throw error;
      const { fault, message } = asBackendError(error);
      throw new BackendError(fault, `${message} ${CONFIG_ROUTE_ADVICE}`, { cause: error });
    }
  }

  /** Tells a store that has only the read route from an ingress with no server behind it. */
  async #requireReadRoute(): Promise<void> {
    await this.#probe(this.#options.timeoutMs).catch((cause: unknown) => {
      const { fault, message } = asBackendError(cause);
      if (fault === 'connection') throw cause;
      if (!isMissingRoute(cause)) return;
      const detail = 'on the read route, and has no /api/v1/status/config either';
      throw new BackendError(fault, `${message} (${detail})`, { cause });
    });
  }
}

/** Runs the calls that identify one backend, one at a time. Each resolves to whether it worked. */
export class Refresher {
  running: Promise<boolean> | undefined;
  /** When the last call began. */
  startedMs = -Infinity;
  /** Whether the last call worked. Unset until one has ended. */
  succeeded: boolean | undefined;
  readonly #identify: (reason: RefreshReason) => Promise<boolean>;
  #next: Promise<boolean> | undefined;

  constructor(identify: (reason: RefreshReason) => Promise<boolean>) {
    this.#identify = identify;
  }

  /** Starts a call, or joins the one that is running. */
  run(reason: RefreshReason): Promise<boolean> {
    if (this.running) return this.running;
    this.startedMs = performance.now();
    this.running = this.#identify(reason).then((succeeded) => {
      this.running = undefined;
      this.succeeded = succeeded;
      return succeeded;
    });
    return this.running;
  }

  /** Never joins a running call, whose answer may predate the change. */
  runAfterChange(): Promise<boolean> {
    if (!this.running) return this.run('change');
    this.#next ??= this.running.then(() => {
      this.#next = undefined;
      return this.run('change');
    });
    return this.#next;
  }
}

/** The start time counts nanoseconds. The rest tells servers apart where a clock is coarser. */
function fingerprintOf(
  runtime: ApiAnswer,
  flags: ApiAnswer | undefined,
  external: Identity['external'],
): string | undefined {
  const { startTime, hostname, CWD } = Object(runtime.data);
  if (!startTime) return undefined;
  const facts = JSON.stringify([startTime, hostname, CWD, flags?.data, [...external]]);
  return createHash('sha256').update(facts).digest('hex');
}

function stampOf({ data }: ApiAnswer): string | undefined {
  const { startTime, lastConfigTime, reloadConfigSuccess } = Object(data);
  // A reload that fails may still have applied the external labels.
  return lastConfigTime
    ? JSON.stringify([startTime, lastConfigTime, reloadConfigSuccess])
    : undefined;
}
