import type { Target } from '../backend/client/target.ts';
import { replicaLabelsOf } from '../config/types.ts';
import { compareText } from '../model/labels.ts';
import { Backend } from './backend.ts';
import type { Source } from './discovery/source.ts';
import type { Environment } from './environment.ts';
import { podNameOf } from './external-labels.ts';

/** More than the name, since one server may be listed twice: once for each of two tenants, say. */
function keyOf({ name, origin, pod, readPath, labels, connection }: Target): string {
  return JSON.stringify([name, origin, pod, readPath, [...labels], connection.headers]);
}

/** Which backends a group has: those that its sources list, and those that have recently left. */
export class Membership {
  readonly #group: string;
  readonly #sources: readonly Source[];
  readonly #env: Environment;
  #listed = new Map<string, Backend>();
  /** Each with the time at which its source stopped listing it. */
  readonly #departed = new Map<Backend, number>();

  /** `earlier` is the same group's membership before a reload. */
  constructor(group: string, sources: readonly Source[], env: Environment, earlier?: Membership) {
    this.#group = group;
    this.#sources = sources;
    this.#env = env;
    // Earlier backends count as departed until they are listed again, unless their source is gone.
    for (const backend of earlier?.known ?? []) {
      if (earlier && hasKnownSet(backend) && this.#entryOf(backend) >= 0)
        this.#departed.set(backend, earlier.#departed.get(backend) ?? Date.now());
    }
    this.sync();
  }

  /** In the order of leadership: by entry in the config, then by pod name or labels, which outlast addresses. */
  get backends(): Backend[] {
    const rankOf = ({ client, name, labelsKey }: Backend): string =>
      client.target.pod ? name : labelsKey;
    return [...this.#listed.values()].sort(
      (a, b) =>
        this.#entryOf(a) - this.#entryOf(b) ||
        compareText(rankOf(a), rankOf(b)) ||
        compareText(a.name, b.name),
    );
  }

  /** The listed backends, and those that have left discovery, whose labels still count. */
  get known(): Backend[] {
    return [...this.#listed.values(), ...this.#departed.keys()];
  }

  /** Forgets departed backends that have expired or moved to a new address, and returns the rest. */
  expireDeparted(): Backend[] {
    const forgetBeforeMs = Date.now() - this.#env.config.discovery.forget_after;
    const listed = [...this.#listed.values()];
    for (const [backend, leftMs] of this.#departed) {
      if (leftMs <= forgetBeforeMs || listed.some((each) => isSameServer(each, backend)))
        this.#departed.delete(backend);
    }
    return [...this.#departed.keys()];
  }

  /** Adds and removes backends to match what the sources list now. */
  sync(): void {
    const before = this.#listed;
    const listed = new Map<string, Backend>();
    for (const source of this.#sources) {
      for (const target of source.targets ?? []) {
        const key = keyOf(target);
        if (!listed.has(key)) listed.set(key, before.get(key) ?? this.#create(target, source));
      }
    }
    const names = new Set([...listed.values()].map(({ name }) => name));
    for (const [key, backend] of before) {
      if (listed.has(key)) continue;
      backend.client.close();
      if (names.has(backend.name)) continue;
      backend.metrics.forget();
      if (hasKnownSet(backend)) this.#departed.set(backend, Date.now());
      this.#env.log.info({ group: this.#group, backend: backend.name }, 'backend left discovery');
    }
    for (const backend of this.#departed.keys())
      if (names.has(backend.name)) this.#departed.delete(backend);
    this.#listed = listed;
  }

  #entryOf({ sourceName }: Backend): number {
    return this.#sources.findIndex(({ name }) => name === sourceName);
  }

  /** A server that was known before keeps its labels, so that its set stays required if it is down. */
  #create(target: Target, source: Source): Backend {
    const sameName = this.known.filter(({ name }) => name === target.name);
    const earlier = sameName.find(({ client }) => keyOf(client.target) === keyOf(target));
    const backend = new Backend(this.#group, target, this.#env, earlier ?? sameName[0], source);
    const { down } = backend;
    if (down !== sameName[0]?.down) {
      const fields = { group: this.#group, backend: target.name, reason: down };
      this.#env.log.info(fields, down ? 'pod is down' : 'pod is ready');
    }
    void backend.refresh();
    return backend;
  }
}

/** Whether it is known which set the backend belongs to, which then stays required after it has left. */
function hasKnownSet({ identity, owner }: Backend): boolean {
  return Boolean(identity ?? owner);
}

/** Whether `current` is the server that `departed` was, at a new address. */
function isSameServer(current: Backend, departed: Backend): boolean {
  if (!current.identity) return false;
  // Shards may have equal labels. A pod that is replaced comes back under its name.
  if (departed.owner) return false;
  if (current.labelsKey === departed.labelsKey) return true;
  // The operator's replica label is the pod's name, which a change of the other labels leaves alone.
  const replicaLabels = replicaLabelsOf(current.env.config);
  const pod = podNameOf(departed.labels, replicaLabels);
  return (
    pod !== undefined &&
    podNameOf(current.labels, replicaLabels) === pod &&
    current.firstSeenMs >= departed.health.lastSeenMs
  );
}
