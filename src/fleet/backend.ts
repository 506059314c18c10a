import { isDeepStrictEqual } from 'node:util';
import { HttpClient } from '../backend/client/http-client.ts';
import type { PodOwner, Target } from '../backend/client/target.ts';
import { asBackendError, BackendError } from '../backend/errors.ts';
import type { LabelPolicy } from '../backend/label-policy.ts';
import type { StreamBackend } from '../backend/stream/backend-stream.ts';
import { ReadSlots } from '../backend/stream/read-slots.ts';
import type { Limits } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import type { LabelMap } from '../model/labels.ts';
import type { BackendMetrics } from '../telemetry/metrics.ts';
import { AddressReuseCheck } from './address-reuse.ts';
import type { Source } from './discovery/source.ts';
import { type Environment, timeoutMsOf } from './environment.ts';
import { ExternalLabels } from './external-labels.ts';
import { Health } from './health.ts';
import { Identifier, Refresher, type RefreshReason } from './identifier.ts';
import { ANONYMOUS, type Identity } from './identity.ts';
import { probe } from './probe.ts';
import { StoredValues } from './stored-labels.ts';

/** One server of a group. It joins the parts that call it, identify it and track its health. */
export class Backend implements StreamBackend {
  readonly group: string;
  readonly name: string;
  readonly env: Environment;
  /** The name of the source that listed it. */
  readonly sourceName: string | undefined;
  readonly client: HttpClient;
  readonly health: Health;
  readonly slots: ReadSlots;
  readonly metrics: BackendMetrics;
  readonly stored = new StoredValues(() => this.onLabelsChange?.());
  readonly refresher = new Refresher((reason) => this.#identify(reason));
  readonly firstSeenMs: number;
  /** Unset until it has answered. */
  identity: Identity | undefined;
  external!: ExternalLabels;
  /** When it first got an identity, or its pod became ready with one, by `performance.now()`. */
  firstIdentifiedMs = -Infinity;
  /** Since the last reload, which may have changed its read path. */
  hasServedRead = false;
  /** Why the last test read failed. Those are made only until it has served a read. */
  testReadError: string | undefined;
  /** Called when its external or stored labels have changed, or whether it is `down`. */
  onLabelsChange: (() => void) | undefined;
  readonly #identifier: Identifier;
  readonly #addressReuse: AddressReuseCheck;

  /** `earlier` is the same server before a reload or a change of its settings. */
  constructor(group: string, target: Target, env: Environment, earlier?: Backend, source?: Source) {
    this.group = group;
    this.name = target.name;
    this.env = env;
    this.sourceName = source?.name;
    // Reads begin at once with the earlier identity, so they need the paths that it came from.
    const wasPage = target.ifPage && target.ifPage.prefix === earlier?.client.target.prefix;
    this.client = new HttpClient(
      wasPage ? { ...target, ...target.ifPage, ifPage: undefined } : target,
    );
    this.#identifier = new Identifier(this.client, env, (timeoutMs) => probe(this, timeoutMs));
    // A pod that has restarted or moved keeps its labels, but not its record of failures.
    const isNewPod = earlier && target.pod && !isSamePod(target, earlier.client.target);
    const same = isNewPod ? undefined : earlier;
    this.health = same?.health ?? new Health(env.log, { group, backend: target.name });
    this.#addressReuse = new AddressReuseCheck(
      target,
      source,
      same ? same.#addressReuse : undefined,
    );
    if (this.down) this.health.unreached(new BackendError('connection', this.down));
    else if (isNewPod) this.firstIdentifiedMs = performance.now();
    this.slots = earlier?.slots ?? new ReadSlots(env.budget, () => env.onStarved?.(target.name));
    this.slots.maxWaitMs = timeoutMsOf('readSlot', env.config);
    this.metrics = env.metrics.backend(group, target.name);
    this.firstSeenMs = earlier?.firstSeenMs ?? Date.now();
    this.#setIdentity(target.discoverLabels ? earlier?.identity : ANONYMOUS);
  }

  get limits(): Limits {
    return this.env.config.limits;
  }

  /** Why its pod cannot be read: Kubernetes reports it as down, or another server has its address. */
  get down(): string | undefined {
    return this.client.target.pod?.down ?? this.#addressReuse.error;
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

  get labels(): LabelMap {
    return this.external.all;
  }

  get labelsKey(): string {
    return this.external.key;
  }

  get setLabels(): LabelMap {
    return this.external.ofSet;
  }

  /** The labels that tell it from its peers. */
  get replicaLabels(): LabelMap {
    return new Map([...this.labels].filter(([name]) => !this.setLabels.has(name)));
  }

  get setKey(): string {
    return this.external.setKey;
  }

  get needsSorting(): boolean {
    return this.health.needsSorting;
  }

  get refreshing(): Promise<boolean> | undefined {
    return this.refresher.running;
  }

  get refreshStartedMs(): number {
    return this.refresher.startedMs;
  }

  get identified(): boolean {
    return this.refresher.succeeded === true;
  }

  labelPolicy(dedup: boolean): LabelPolicy {
    return this.external.policy(dedup);
  }

  outputLabels(dedup: boolean): LabelMap {
    return this.external.output(dedup);
  }

  storedValues(name: string): string[] {
    return this.stored.of(name);
  }

  refresh(reason: RefreshReason = 'read'): Promise<boolean> {
    return this.refresher.run(reason);
  }

  refreshAfterChange(): Promise<boolean> {
    return this.refresher.runAfterChange();
  }

  readSucceeded(): void {
    this.health.readSucceeded();
    this.hasServedRead = true;
  }

  readFailed(error: BackendError, requestId?: string): void {
    this.health.readFailed(error, requestId);
    this.metrics.failed(error.fault);
    if (error.cause instanceof LimitError && error.cause.limit === 'frame_bytes')
      this.env.metrics.limitExceeded(error.cause.limit);
  }

  async #identify(reason: RefreshReason): Promise<boolean> {
    const { pod, discoverLabels } = this.client.target;
    if (pod?.down) return false;
    if (!discoverLabels) return true;
    const stateBefore = this.#labelState();
    try {
      const why = this.#addressReuse.error ? 'change' : reason;
      const identity = await this.#identifier.identify(why, this.identity);
      if (pod) this.#addressReuse.verify(identity.external);
      if (!this.identity) this.firstIdentifiedMs = performance.now();
      const before = this.identity && this.labelsKey;
      this.#setIdentity(identity);
      this.health.reached();
      if (this.labelsKey !== before) {
        this.stored.seen.clear();
        const fields = { group: this.group, backend: this.name, labels: this.labelsKey };
        this.env.log.info({ ...fields, version: identity.version }, 'backend identified');
      }
      return true;
    } catch (error) {
      if (!this.env.signal.aborted) this.health.identifyFailed(asBackendError(error));
      return false;
    } finally {
      if (!isDeepStrictEqual(this.#labelState(), stateBefore)) this.onLabelsChange?.();
    }
  }

  /** All that decides which set it is in, and which reads can pass it over. */
  #labelState(): unknown {
    const { identity, labelsKey, down } = this;
    return [down, identity && [labelsKey, !identity.stored?.names, identity.stored?.values]];
  }

  #setIdentity(identity: Identity | undefined): void {
    const configured = this.client.target.labels;
    this.identity = identity;
    this.external = new ExternalLabels(this.env.config, configured, identity ?? ANONYMOUS);
    this.stored.listed = identity?.stored;
    this.slots.limit = identity?.readSlots ?? Infinity;
  }
}

function isSamePod(a: Target, b: Target): boolean {
  return a.origin === b.origin && a.pod?.uid === b.pod?.uid && a.pod?.down === b.pod?.down;
}
