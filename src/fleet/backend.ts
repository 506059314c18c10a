import { HttpClient } from '../backend/client/http-client.ts';
import type { Target } from '../backend/client/target.ts';
import { asBackendError, type BackendError } from '../backend/errors.ts';
import { ReadSlots } from '../backend/stream/read-slots.ts';
import type { StreamSource } from '../backend/stream/stream-source.ts';
import { type Config, type Limits, replicaLabelsOf } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { Matcher } from '../model/matchers.ts';
import type { MemoryBudget } from '../runtime/memory-budget.ts';
import type { BackendMetrics, Telemetry } from '../telemetry/metrics.ts';
import { Health } from './health.ts';
import { ANONYMOUS, type Identity, identify } from './identity.ts';
import { type BackendEdits, drawEdits } from './label-edits.ts';

export const SHARD_LABEL = 'prometheus_shard';
export const OPERATOR_REPLICA_LABEL = 'prometheus_replica';
const MIN_IDENTIFY_TIMEOUT_MS = 5000;
const MAX_SEEN_VALUES = 1000;
const SORT_FOR_MS = 3_600_000;

/** What all the backends of one configuration share. */
export interface Environment extends Telemetry {
  readonly config: Config;
  readonly budget: MemoryBudget;
  /** Marks this gateway's own queries, should a backend send them back. */
  readonly hop: Matcher;
  /** Aborted when the gateway stops; ends background calls. */
  readonly signal: AbortSignal;
  readonly onStarved?: (backend: string) => void;
}

/** One server of a group, and what is known of it. */
export class Backend implements StreamSource {
  readonly group: string;
  readonly name: string;
  readonly env: Environment;
  readonly client: HttpClient;
  readonly health: Health;
  readonly slots: ReadSlots;
  readonly metrics: BackendMetrics;
  readonly firstSeenMs: number;
  /** Unset until it has answered. */
  identity: Identity | undefined;
  /** Its own external labels, with those of the config and its shard's. */
  labels: LabelMap = new Map();
  labelsKey = '';
  /** Those without the replica labels, and as text: what the replicas of a set have in common. */
  setLabels: LabelMap = new Map();
  setKey = '';
  /** When the last call to identify it began, whether it worked, and how many have ended. */
  askedMs = -Infinity;
  identified = false;
  attempts = 0;
  /** Label values that its series showed, though its label API may not list them. */
  #seen = new Map<string, Set<string>>();
  /** By whether the read deduplicates. */
  readonly #edits = new Map<boolean, BackendEdits>();
  #sortUntilMs = 0;
  #refreshing: Promise<boolean> | undefined;
  #refreshingNext: Promise<boolean> | undefined;

  /** `earlier` is the same server under the configuration before. */
  constructor(group: string, target: Target, env: Environment, earlier?: Backend) {
    this.group = group;
    this.name = target.name;
    this.env = env;
    this.client = new HttpClient(target);
    this.health = earlier?.health ?? new Health();
    this.slots = earlier?.slots ?? new ReadSlots(env.budget);
    this.slots.patienceMs = env.config.timeouts.straggler;
    this.slots.onStarved = () => env.onStarved?.(target.name);
    this.metrics = env.metrics.backend(group, target.name);
    this.firstSeenMs = earlier?.firstSeenMs ?? Date.now();
    this.#adopt(target.discoverLabels ? earlier?.identity : ANONYMOUS);
  }

  get limits(): Limits {
    return this.env.config.limits;
  }

  get isGateway(): boolean {
    return this.identity?.kind === 'gateway';
  }

  get refreshing(): Promise<boolean> | undefined {
    return this.#refreshing;
  }

  /** Whether its series have come in an order that only sorting them all repairs. */
  get needsSorting(): boolean {
    return Date.now() < this.#sortUntilMs;
  }

  edits(dedup: boolean): BackendEdits {
    const edits =
      this.#edits.get(dedup) ?? drawEdits(this.env.config, this.identity, this.labels, dedup);
    this.#edits.set(dedup, edits);
    return edits;
  }

  /** The values that stored series have for a label of an external or a replica name. */
  storedValues(name: string): string[] {
    const values = [
      ...(this.identity?.stored?.values.get(name) ?? []),
      ...(this.#seen.get(name) ?? []),
    ];
    return values.filter((value) => value !== '');
  }

  /** '' stands for series that lack one of its external labels. */
  isKnownValue(name: string, value: string): boolean {
    const seen = this.#seen.get(name);
    if (seen && (seen.has(value) || seen.size >= MAX_SEEN_VALUES)) return true;
    return this.identity?.stored?.values.get(name)?.has(value) ?? false;
  }

  noteValue(name: string, value: string): void {
    const seen = this.#seen.get(name) ?? new Set();
    if (seen.size < MAX_SEEN_VALUES) this.#seen.set(name, seen.add(value));
  }

  /** Learns its labels, or joins a call that is doing so. Says whether that worked. */
  refresh(): Promise<boolean> {
    this.#refreshing ??= this.#identify().then((identified) => {
      this.#refreshing = undefined;
      this.identified = identified;
      this.attempts++;
      return identified;
    });
    return this.#refreshing;
  }

  /** Like `refresh`, but by a call that begins after now. */
  refreshAfresh(): Promise<boolean> {
    if (!this.#refreshing) return this.refresh();
    this.#refreshingNext ??= this.#refreshing.then(() => {
      this.#refreshingNext = undefined;
      return this.refresh();
    });
    return this.#refreshingNext;
  }

  readSucceeded(): void {
    if (this.health.ejected) this.env.log.info(this.#fields(), 'replica is back in use');
    this.health.readSucceeded();
  }

  readFailed(error: BackendError, requestId?: string): void {
    const wasSkipped = this.health.ejected;
    this.health.readFailed(error);
    this.metrics.failed(error.fault);
    if (error.cause instanceof LimitError && error.cause.limit === 'frame_bytes')
      this.env.metrics.limitExceeded(error.cause.limit);
    if (error.fault === 'order') this.#sortUntilMs = Date.now() + SORT_FOR_MS;
    const fields = {
      ...this.#fields(),
      fault: error.fault,
      error: error.message,
      request_id: requestId,
    };
    this.env.log.warn(
      fields,
      error.fault === 'straggler' ? 'straggler dropped' : 'replica failed a read',
    );
    if (this.health.ejected && !wasSkipped) {
      this.env.log.warn(this.#fields(), 'replica is skipped until a probe succeeds');
    }
  }

  async #identify(): Promise<boolean> {
    const { config, log, signal } = this.env;
    const { target } = this.client;
    this.askedMs = performance.now();
    if (!target.discoverLabels) return true;
    const watched = [...replicaLabelsOf(config), ...target.labels.keys(), SHARD_LABEL];
    const timeoutMs = Math.max(MIN_IDENTIFY_TIMEOUT_MS, config.timeouts.straggler);
    try {
      const identity = await identify(this.client, watched, this.identity, { timeoutMs, signal });
      const before = this.identity && this.labelsKey;
      this.#adopt(identity);
      this.health.reached();
      const labels = this.labelsKey;
      if (labels !== before) {
        this.#seen.clear();
        log.info({ ...this.#fields(), labels, version: identity.version }, 'backend identified');
      }
      return true;
    } catch (cause) {
      if (signal.aborted) return false;
      const error = asBackendError(cause);
      if (this.health.up || this.health.lastError?.message !== error.message) {
        log.warn({ ...this.#fields(), error: error.message }, 'cannot learn external labels');
      }
      this.health.unreached(error);
      return false;
    }
  }

  #adopt(identity: Identity | undefined): void {
    const replicaLabels = replicaLabelsOf(this.env.config);
    const labels = new Map([...this.client.target.labels, ...(identity?.external ?? [])]);
    // The operator's shards differ in nothing but the name of the pod.
    const shard = /-shard-([1-9]\d*)-\d+$/.exec(labels.get(OPERATOR_REPLICA_LABEL) ?? '')?.[1];
    if (shard && replicaLabels.includes(OPERATOR_REPLICA_LABEL) && !labels.has(SHARD_LABEL)) {
      labels.set(SHARD_LABEL, shard);
    }
    this.identity = identity;
    this.labels = labels;
    this.#edits.clear();
    this.labelsKey = formatLabels(labels);
    this.setLabels = new Map([...labels].filter(([name]) => !replicaLabels.includes(name)));
    this.setKey = formatLabels(this.setLabels);
    this.slots.limit = identity?.readSlots ?? Infinity;
  }

  #fields(): object {
    return { group: this.group, backend: this.name };
  }
}
