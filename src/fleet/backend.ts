import { HttpClient } from '../backend/client/http-client.ts';
import type { PodOwner, Target } from '../backend/client/target.ts';
import { asBackendError, BackendError } from '../backend/errors.ts';
import { LabelPolicy } from '../backend/label-policy.ts';
import type { StreamBackend } from '../backend/stream/backend-stream.ts';
import { ReadSlots } from '../backend/stream/read-slots.ts';
import { type Limits, replicaLabelsOf } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { BackendMetrics } from '../telemetry/metrics.ts';
import { whyAnotherServer } from './address-reuse.ts';
import type { Source } from './discovery/source.ts';
import type { Environment } from './environment.ts';
import { combineLabels, SHARD_LABEL } from './external-labels.ts';
import { Health } from './health.ts';
import { Identifier, type Occasion } from './identifier.ts';
import { ANONYMOUS, type Identity } from './identity.ts';
import { probe } from './probe.ts';
import { SeenValues } from './stored-labels.ts';

const MIN_IDENTIFY_TIMEOUT_MS = 5000;
const SORT_FOR_MS = 3_600_000;

/** One server of a group, and what is known of it. */
export class Backend implements StreamBackend {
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
  /** `labels` without the replica labels: what the replicas of a set share. The keys are text forms. */
  setLabels: LabelMap = new Map();
  setKey = '';
  /** When the last call to identify it began. */
  refreshStartedMs = -Infinity;
  /** Whether the last such call worked. */
  identified = false;
  /** When it first got an identity, or its pod became ready with one, by `performance.now()`. */
  firstIdentifiedMs = -Infinity;
  /** How many such calls have ended. */
  attempts = 0;
  /** Since the last reload, which may have changed its read path. */
  hasServedRead = false;
  readonly #identifier: Identifier;
  readonly #seen = new SeenValues();
  /** Keyed by whether the read deduplicates. */
  readonly #policies = new Map<boolean, LabelPolicy>();
  readonly #source: Source | undefined;
  /** The external labels that its pod has reported since it last became ready. */
  #podLabels: LabelMap | undefined;
  /** Why the server at its pod's address is not taken for that pod. */
  #whyDisplaced: string | undefined;
  #sortUntilMs = 0;
  #refreshing: Promise<boolean> | undefined;
  #refreshingNext: Promise<boolean> | undefined;

  /** `earlier` is the same server before a reload or a change of its settings. */
  constructor(group: string, target: Target, env: Environment, earlier?: Backend, source?: Source) {
    this.#source = source;
    this.group = group;
    this.name = target.name;
    this.env = env;
    // Reads begin at once with the earlier identity, so they need the paths that it was learnt by.
    const wasPage = target.ifPage && target.ifPage.prefix === earlier?.client.target.prefix;
    this.client = new HttpClient(
      wasPage ? { ...target, ...target.ifPage, ifPage: undefined } : target,
    );
    this.#identifier = new Identifier(this.client, (timeoutMs) => probe(this, timeoutMs));
    // A pod that has restarted or moved keeps its labels, but not its record of failures.
    const isRenewed = earlier && target.pod && !isSamePod(target, earlier.client.target);
    this.health = earlier && !isRenewed ? earlier.health : new Health();
    if (earlier && !isRenewed) {
      this.#podLabels = earlier.#podLabels;
      this.#whyDisplaced = target.discoverLabels ? earlier.#whyDisplaced : undefined;
    }
    if (this.down) this.health.unreached(new BackendError('connection', this.down));
    else if (isRenewed) this.firstIdentifiedMs = performance.now();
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

  /** Why its pod cannot be read: Kubernetes says so, or another server has its address. */
  get down(): string | undefined {
    return this.client.target.pod?.down ?? this.#whyDisplaced;
  }

  get owner(): PodOwner | undefined {
    return this.client.target.pod?.owner;
  }

  /** Where a ready pod is called. Any other backend has its address for a name. */
  get podAddress(): string | undefined {
    const { pod, origin, prefix } = this.client.target;
    return pod && !pod.down ? origin + prefix : undefined;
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

  labelPolicy(dedup: boolean): LabelPolicy {
    let policy = this.#policies.get(dedup);
    if (!policy) {
      const { labels, isGateway, identity = ANONYMOUS } = this;
      policy = new LabelPolicy(
        this.env.config,
        { labels, served: identity.external, isGateway },
        dedup,
      );
      this.#policies.set(dedup, policy);
    }
    return policy;
  }

  /** Its external labels as its series go out. A removed replica label has the value ''. */
  outputLabels(dedup: boolean): LabelMap {
    if (!dedup) return this.labels;
    return new Map([...this.labels.keys()].map((name) => [name, this.setLabels.get(name) ?? '']));
  }

  /** The values that stored series have for a label of an external or a replica name. */
  storedValues(name: string): string[] {
    const values = [...(this.identity?.stored?.values.get(name) ?? []), ...this.#seen.of(name)];
    return values.filter((value) => value !== '');
  }

  /** '' stands for series that lack one of its external labels. */
  isKnownValue(name: string, value: string): boolean {
    if (this.#seen.has(name, value)) return true;
    return this.identity?.stored?.values.get(name)?.has(value) ?? false;
  }

  noteValue(name: string, value: string): void {
    this.#seen.add(name, value);
  }

  /** Learns its labels, or joins a call that is doing so. Says whether that worked. */
  refresh(occasion: Occasion = 'read'): Promise<boolean> {
    this.#refreshing ??= this.#identify(occasion).then((identified) => {
      this.#refreshing = undefined;
      this.identified = identified;
      this.attempts++;
      return identified;
    });
    return this.#refreshing;
  }

  /** Like `refresh`, but never joins a running call, whose answer may predate a change. */
  refreshAfterChange(): Promise<boolean> {
    if (!this.#refreshing) return this.refresh('change');
    this.#refreshingNext ??= this.#refreshing.then(() => {
      this.#refreshingNext = undefined;
      return this.refresh('change');
    });
    return this.#refreshingNext;
  }

  readSucceeded(): void {
    if (this.health.ejected) this.env.log.info(this.#fields(), 'replica is back in use');
    this.health.readSucceeded();
    this.hasServedRead = true;
  }

  readFailed(error: BackendError, requestId?: string): void {
    const wasEjected = this.health.ejected;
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
    if (this.health.ejected && !wasEjected) {
      this.env.log.warn(this.#fields(), 'replica is ejected until a probe succeeds');
    }
  }

  async #identify(occasion: Occasion): Promise<boolean> {
    const { config, log, signal } = this.env;
    const { target } = this.client;
    this.refreshStartedMs = performance.now();
    if (target.pod?.down) return false;
    if (!target.discoverLabels) return true;
    const watched = [...replicaLabelsOf(config), ...target.labels.keys(), SHARD_LABEL];
    const timeoutMs = Math.max(MIN_IDENTIFY_TIMEOUT_MS, config.timeouts.straggler);
    try {
      if (target.ifPage) await this.client.locateApi({ timeoutMs, signal });
      const identity = await this.#identifier.identify(
        this.#whyDisplaced ? 'change' : occasion,
        watched,
        this.identity,
        {
          timeoutMs,
          signal,
        },
      );
      if (target.pod) this.#requireSamePod(identity);
      if (!this.identity) this.firstIdentifiedMs = performance.now();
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

  #requireSamePod({ external }: Identity): void {
    const isListStale = this.#source?.isStale ?? false;
    this.#whyDisplaced =
      this.#podLabels && whyAnotherServer(this.name, this.#podLabels, external, isListStale);
    if (this.#whyDisplaced) throw new BackendError('labels', this.#whyDisplaced);
    this.#podLabels = external;
  }

  #adopt(identity: Identity | undefined): void {
    const replicaLabels = replicaLabelsOf(this.env.config);
    const labels = combineLabels(this.client.target.labels, identity?.external, replicaLabels);
    this.identity = identity;
    this.labels = labels;
    this.#policies.clear();
    this.labelsKey = formatLabels(labels);
    this.setLabels = new Map([...labels].filter(([name]) => !replicaLabels.includes(name)));
    this.setKey = formatLabels(this.setLabels);
    this.slots.limit = identity?.readSlots ?? Infinity;
  }

  #fields(): object {
    return { group: this.group, backend: this.name };
  }
}

function isSamePod(a: Target, b: Target): boolean {
  return a.origin === b.origin && a.pod?.uid === b.pod?.uid && a.pod?.down === b.pod?.down;
}
