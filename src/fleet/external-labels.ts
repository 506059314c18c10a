import type { LabelMap } from '../model/labels.ts';

export const SHARD_LABEL = 'prometheus_shard';
/** The Prometheus Operator sets it to the name of the pod. */
export const OPERATOR_REPLICA_LABEL = 'prometheus_replica';

/** A backend's external labels. Those that it reports win over those of the gateway's config. */
export function combineLabels(
  configured: LabelMap,
  reported: LabelMap | undefined,
  replicaLabels: readonly string[],
): LabelMap {
  const labels = new Map([...configured, ...(reported ?? [])]);
  // The operator's shards differ in nothing but the pod's name, so they need a label to tell
  // them from replicas.
  const shard = /-shard-([1-9]\d*)-\d+$/.exec(labels.get(OPERATOR_REPLICA_LABEL) ?? '')?.[1];
  if (shard && replicaLabels.includes(OPERATOR_REPLICA_LABEL) && !labels.has(SHARD_LABEL)) {
    labels.set(SHARD_LABEL, shard);
  }
  return labels;
}
