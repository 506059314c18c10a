import { LabelPolicy } from '../backend/label-policy.ts';
import { type Config, replicaLabelsOf } from '../config/types.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { Identity } from './identity.ts';

export const SHARD_LABEL = 'prometheus_shard';
/** The Prometheus Operator sets it to the name of the pod, unless told to use another label. */
const OPERATOR_REPLICA_LABEL = 'prometheus_replica';
const OPERATOR_POD = /^prometheus-.+-\d+$/;
const LATER_SHARD_POD = /-shard-([1-9]\d*)-\d+$/;

/** A backend's external labels, and what reads do with them. */
export class ExternalLabels {
  /** Those that it reports, over those of the gateway's config, and its shard's. */
  readonly all: LabelMap;
  /** `all` without the replica labels: what the replicas of a set share. */
  readonly ofSet: LabelMap;
  /** The same two as text. */
  readonly key: string;
  readonly setKey: string;
  readonly #config: Config;
  readonly #identity: Identity;
  /** Keyed by whether the read deduplicates. */
  readonly #policies = new Map<boolean, LabelPolicy>();

  constructor(config: Config, configured: LabelMap, identity: Identity) {
    const replicaLabels = replicaLabelsOf(config);
    const all = new Map([...configured, ...identity.external]);
    // The operator's shards differ in nothing but the pod's name, so they need a label to tell
    // them from replicas.
    const shard = replicaLabels
      .map((name) => LATER_SHARD_POD.exec(all.get(name) ?? '')?.[1])
      .find((number) => number !== undefined);
    if (shard && !all.has(SHARD_LABEL)) all.set(SHARD_LABEL, shard);
    this.all = all;
    this.ofSet = new Map([...all].filter(([name]) => !replicaLabels.includes(name)));
    this.key = formatLabels(all);
    this.setKey = formatLabels(this.ofSet);
    this.#config = config;
    this.#identity = identity;
  }

  policy(dedup: boolean): LabelPolicy {
    let policy = this.#policies.get(dedup);
    if (!policy) {
      const { external: served, kind } = this.#identity;
      const input = { labels: this.all, served, isGateway: kind === 'gateway' };
      policy = new LabelPolicy(this.#config, input, dedup);
      this.#policies.set(dedup, policy);
    }
    return policy;
  }

  /** The labels as they are on the series of an answer. A removed replica label has the value ''. */
  output(dedup: boolean): LabelMap {
    if (!dedup) return this.all;
    return new Map([...this.all.keys()].map((name) => [name, this.ofSet.get(name) ?? '']));
  }
}

/** The name of the operator's pod that has these external labels, if they show one. */
export function podNameOf(labels: LabelMap, replicaLabels: readonly string[]): string | undefined {
  return (
    labels.get(OPERATOR_REPLICA_LABEL) ??
    replicaLabels.map((name) => labels.get(name) ?? '').find((value) => OPERATOR_POD.test(value))
  );
}
