import type { LabelMap } from '../model/labels.ts';

export const SHARD_LABEL = 'prometheus_shard';
/** The Prometheus Operator sets it to the name of the pod, unless told to use another label. */
const OPERATOR_REPLICA_LABEL = 'prometheus_replica';
const OPERATOR_POD = /^prometheus-.+-\d+$/;
const LATER_SHARD_POD = /-shard-([1-9]\d*)-\d+$/;

/** A backend's external labels. Those that it reports win over those of the gateway's config. */
export function combineLabels(
  configured: LabelMap,
  reported: LabelMap | undefined,
  replicaLabels: readonly string[],
): LabelMap {
  const labels = new Map([...configured, ...(reported ?? [])]);
  // The operator's shards differ in nothing but the pod's name, so they need a label to tell
  // them from replicas.
  const shard = replicaLabels
    .map((name) => LATER_SHARD_POD.exec(labels.get(name) ?? '')?.[1])
    .find((number) => number !== undefined);
  if (shard && !labels.has(SHARD_LABEL)) labels.set(SHARD_LABEL, shard);
  return labels;
}

/** The name of the operator's pod that has these external labels, if they show one. */
export function podNameOf(labels: LabelMap, replicaLabels: readonly string[]): string | undefined {
  return (
    labels.get(OPERATOR_REPLICA_LABEL) ??
    replicaLabels.map((name) => labels.get(name) ?? '').find((value) => OPERATOR_POD.test(value))
  );
}
