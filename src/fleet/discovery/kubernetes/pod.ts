import { isIP, isIPv6 } from 'node:net';
import type { PodOwner } from '../../../backend/client/target.ts';
import { shorten } from '../../../model/format.ts';

const OPERATOR_NAME = 'operator.prometheus.io/name';
const OPERATOR_SHARD = 'operator.prometheus.io/shard';
const SHOWN_REASON_LENGTH = 60;

/** The fields of the API's Pod that discovery reads. */
export interface ApiPod {
  readonly metadata?: {
    readonly name?: string;
    readonly namespace?: string;
    readonly uid?: string;
    readonly resourceVersion?: string;
    readonly deletionTimestamp?: string;
    readonly labels?: Readonly<Record<string, string>>;
    readonly ownerReferences?: readonly { readonly kind?: string; readonly name?: string }[];
  };
  readonly spec?: {
    readonly containers?: readonly Container[];
    readonly initContainers?: readonly Container[];
  };
  readonly status?: {
    readonly phase?: string;
    readonly reason?: string;
    readonly podIP?: string;
    readonly conditions?: readonly { readonly type?: string; readonly status?: string }[];
  };
}

interface Container {
  readonly ports?: readonly { readonly name?: string; readonly containerPort?: number }[];
}

/** What is kept of a pod. Two versions that differ in nothing else are not a change. */
export interface Pod {
  /** With its namespace: `monitoring/prometheus-k8s-0`. */
  readonly name: string;
  readonly uid?: string;
  readonly owner?: PodOwner;
  /** Its IP address as a URL spells it. */
  readonly host?: string;
  readonly ports: readonly (readonly [name: string, port: number])[];
  /** Why it cannot be read, as in `is Pending`. */
  readonly down?: string;
  /** It will never run again. */
  readonly hasEnded: boolean;
}

export function podOf(pod: ApiPod | undefined): Pod {
  const { metadata, spec, status = {} } = pod ?? {};
  if (!pod || !metadata?.name || !metadata.namespace) throw new Error('sent a pod without a name');
  const { phase, podIP = '' } = status;
  const host = isIP(podIP) ? (isIPv6(podIP) ? `[${podIP}]` : podIP) : undefined;
  return {
    name: `${metadata.namespace}/${metadata.name}`,
    uid: metadata.uid,
    owner: ownerOf(metadata),
    host,
    // A sidecar, such as a proxy in front of Prometheus, may be an init container.
    ports: [...(spec?.containers ?? []), ...(spec?.initContainers ?? [])]
      .flatMap(({ ports }) => ports ?? [])
      .flatMap(({ name, containerPort }) => (name && containerPort ? [[name, containerPort]] : [])),
    down: whyDown(pod) ?? (host ? undefined : 'has no IP address'),
    hasEnded: phase === 'Succeeded' || phase === 'Failed',
  };
}

function ownerOf(metadata: NonNullable<ApiPod['metadata']>): PodOwner | undefined {
  const { namespace, labels, ownerReferences } = metadata;
  const resource = labels?.[OPERATOR_NAME];
  const shard = labels?.[OPERATOR_SHARD];
  const statefulSet = ownerReferences?.find(({ kind }) => kind === 'StatefulSet')?.name;
  // Without the shard's label, only the StatefulSet tells shards apart.
  if (resource && (shard || !statefulSet))
    return { name: `${namespace}/${resource} shard ${shard || 0}`, isShard: true };
  return statefulSet ? { name: `${namespace}/${statefulSet}`, isShard: false } : undefined;
}

function whyDown({ metadata, status }: ApiPod): string | undefined {
  const { phase = 'Pending', reason, conditions } = status ?? {};
  if (metadata?.deletionTimestamp) return 'is terminating';
  if (phase !== 'Running')
    return shorten(`is ${phase}${reason ? ` (${reason})` : ''}`, SHOWN_REASON_LENGTH);
  const isReady = conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');
  return isReady ? undefined : 'is not ready';
}
