import { isIP, isIPv6 } from 'node:net';
import type { PodOwner } from '../../../backend/client/target.ts';
import { shorten } from '../../../model/format.ts';

const OPERATOR_NAME = 'operator.prometheus.io/name';
const OPERATOR_SHARD = 'operator.prometheus.io/shard';
const SHOWN_REASON_LENGTH = 60;
const SHOWN_PORTS_LENGTH = 200;
/** What prometheus-operator and kube-prometheus-stack name Prometheus's port. */
const DEFAULT_PORTS = ['web', 'http-web'];
/** What prometheus-operator and the community's prometheus chart name Prometheus's container. */
const PROMETHEUS_CONTAINERS = ['prometheus', 'prometheus-server'];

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
    readonly conditions?: readonly Condition[];
    readonly containerStatuses?: readonly ContainerStatus[];
    readonly initContainerStatuses?: readonly ContainerStatus[];
  };
}

interface Condition {
  readonly type?: string;
  readonly status?: string;
  readonly reason?: string;
}

interface ContainerStatus {
  readonly name?: string;
  readonly ready?: boolean;
}

interface Container {
  readonly name?: string;
  readonly restartPolicy?: string;
  readonly ports?: readonly { readonly name?: string; readonly containerPort?: number }[];
}

interface Port {
  readonly name?: string;
  readonly number: number;
  readonly container?: string;
}

/** What is kept of a pod. Two versions that differ in nothing else are not a change. */
export interface Pod {
  /** With its namespace: `monitoring/prometheus-k8s-0`. */
  readonly name: string;
  readonly uid?: string;
  readonly owner?: PodOwner;
  /** Its IP address as a URL spells it. */
  readonly host?: string;
  readonly ports: readonly Port[];
  readonly unreadyContainers: readonly string[];
  /** Why none of its ports can be read, as in `is Pending`. */
  readonly down?: string;
  /** It will never run again. */
  readonly hasEnded: boolean;
}

export function podOf(pod: ApiPod | undefined): Pod {
  const { metadata, status = {} } = pod ?? {};
  if (!pod || !metadata?.name || !metadata.namespace) throw new Error('sent a pod without a name');
  const { phase, podIP = '' } = status;
  const host = isIP(podIP) ? (isIPv6(podIP) ? `[${podIP}]` : podIP) : undefined;
  const containers = containersOf(pod);
  const unreadyContainers = [
    ...(status.containerStatuses ?? []),
    ...(status.initContainerStatuses ?? []),
  ]
    .flatMap(({ name, ready }) => (name && !ready ? [name] : []))
    .filter((name) => containers.some((container) => container.name === name));
  return {
    name: `${metadata.namespace}/${metadata.name}`,
    uid: metadata.uid,
    owner: ownerOf(metadata),
    host,
    ports: containers.flatMap(portsOf),
    unreadyContainers,
    down: whyDown(pod, unreadyContainers) ?? (host ? undefined : 'has no IP address'),
    hasEnded: phase === 'Succeeded' || phase === 'Failed',
  };
}

/** The number of the port that `kubernetes.port` asks for, and why it cannot be read, if so. */
export function endpointOf(pod: Pod, wanted?: string | number): { port?: number; down?: string } {
  if (typeof wanted === 'number') {
    const declared = pod.ports.findLast(({ number }) => number === wanted);
    return { port: wanted, down: pod.down ?? whyUnready(pod, declared?.container) };
  }
  const names = wanted ? [wanted] : DEFAULT_PORTS;
  const [port] = names.flatMap((name) => pod.ports.findLast((each) => each.name === name) ?? []);
  if (port) return { port: port.number, down: pod.down ?? whyUnready(pod, port.container) };
  const ports = pod.ports.map(({ name, number }) => (name ? `${name} (${number})` : number));
  const has =
    ports.length > 0
      ? `its ports are ${shorten(ports.join(', '), SHOWN_PORTS_LENGTH)}`
      : 'it declares no ports';
  return {
    down: pod.down ?? `has no port named ${names.join(' or ')}; check kubernetes.port: ${has}`,
  };
}

/** Those that run for the pod's whole life, which includes init containers that are sidecars. */
function containersOf({ spec }: ApiPod): Container[] {
  const sidecars = spec?.initContainers?.filter(({ restartPolicy }) => restartPolicy === 'Always');
  return [...(spec?.containers ?? []), ...(sidecars ?? [])];
}

function portsOf({ name: container, ports }: Container): Port[] {
  return (ports ?? []).flatMap(({ name, containerPort: number }) =>
    number ? [{ name, number, container }] : [],
  );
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

function whyDown(
  { metadata, status }: ApiPod,
  unreadyContainers: readonly string[],
): string | undefined {
  const { phase = 'Pending', reason, conditions } = status ?? {};
  if (metadata?.deletionTimestamp) return 'is terminating';
  if (phase !== 'Running')
    return shorten(`is ${phase}${reason ? ` (${reason})` : ''}`, SHOWN_REASON_LENGTH);
  const ready = conditions?.find(({ type }) => type === 'Ready');
  if (ready?.status === 'True') return undefined;
  // When a node is lost, the node controller clears Ready, and nobody updates the containers'
  // statuses. So they count only if they, or a readiness gate, explain why the pod is not ready.
  const isExplained = unreadyContainers.length > 0 || ready?.reason === 'ReadinessGatesNotReady';
  return isExplained ? undefined : 'is not ready';
}

/**
 * A read needs the container that has the port and, as that may be a proxy, Prometheus's own.
 * A port that no container declares could be any container's, so it needs them all.
 */
function whyUnready(
  { unreadyContainers }: Pod,
  portContainer: string | undefined,
): string | undefined {
  const needed = unreadyContainers.find(
    (name) => !portContainer || name === portContainer || PROMETHEUS_CONTAINERS.includes(name),
  );
  return needed && `is not ready (container ${needed})`;
}
