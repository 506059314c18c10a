import type { Target } from '../backend/client/target.ts';
import { replicaLabelsOf } from '../config/types.ts';
import { compareText } from '../model/labels.ts';
import { Backend } from './backend.ts';
import type { Source } from './discovery/source.ts';
import type { Environment } from './environment.ts';
import { podNameOf } from './external-labels.ts';

const keys = new WeakMap<Target, string>();

/** More than the name, since one server may be listed twice: once for each of two tenants, say. */
function keyOf(target: Target): string {
  const { name, origin, pod, readPath, labels, connection } = target;
  const key =
    keys.get(target) ??
    JSON.stringify([name, origin, pod, readPath, [...labels], connection.headers]);
  keys.set(target, key);
  return key;
}

/** A group's backends at one time. */
export interface Members {
  /** In the order of leadership: by entry in the config, then by pod name or labels, which outlast addresses. */
  readonly listed: readonly Backend[];
  /** Those that have left discovery, whose labels still count. */
  readonly departed: readonly Backend[];
  /** Both together. */
  readonly known: readonly Backend[];
}

/** Which backends a group has: those that its sources list, and those that have recently left. */
export class Membership {
  readonly #group: string;
  readonly #sources: readonly Source[];
  readonly #env: Environment;
  /** The place of each source in the config, by its name. */
  readonly #entries: ReadonlyMap<string | undefined, number>;
  #current: Members | undefined;
  #listed = new Map<string, Backend>();
  /** Each with the time at which its source stopped listing it. */
  readonly #departed = new Map<Backend, number>();

  /** `earlier` is the same group's membership before a reload. */
  constructor(group: string, sources: readonly Source[], env: Environment, earlier?: Membership) {
    this.#group = group;
    this.#sources = sources;
    this.#env = env;
    this.#entries = new Map(sources.map(({ name }, i) => [name, i] as const).reverse());
    // Earlier backends count as departed until they are listed again, unless their source is gone.
    for (const backend of earlier?.current.known ?? []) {
      if (earlier && hasKnownSet(backend) && this.#entries.has(backend.sourceName))
        this.#departed.set(backend, earlier.#departed.get(backend) ?? Date.now());
    }
    this.sync();
  }

  /** The same object until a backend comes, goes, expires or changes its labels. */
  get current(): Members {
    const forgetBeforeMs = Date.now() - this.#env.config.discovery.forget_after;
    for (const [backend, leftMs] of this.#departed) {
      if (leftMs > forgetBeforeMs) continue;
      this.#departed.delete(backend);
      this.#current = undefined;
    }
    this.#current ??= this.#collect();
    return this.#current;
  }

  /** Adds and removes backends to match what the sources list now. */
  sync(): void {
    const before = this.#listed;
    const listed = new Map<string, Backend>();
    const byName = new Map<string, Backend[]>();
    for (const backend of [...before.values(), ...this.#departed.keys()])
      byName.set(backend.name, [...(byName.get(backend.name) ?? []), backend]);
    for (const source of this.#sources) {
      for (const target of source.targets ?? []) {
        const key = keyOf(target);
        if (listed.has(key)) continue;
        listed.set(key, before.get(key) ?? this.#create(target, source, byName.get(target.name)));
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
    if (listed.size !== before.size || [...listed.keys()].some((key) => !before.has(key)))
      this.#current = undefined;
  }

  /** Also forgets the departed backends that have turned up at a new address. */
  #collect(): Members {
    const entryOf = ({ sourceName }: Backend): number => this.#entries.get(sourceName) ?? -1;
    const rankOf = ({ client, name, labelsKey }: Backend): string =>
      client.target.pod ? name : labelsKey;
    const listed = [...this.#listed.values()].sort(
      (a, b) =>
        entryOf(a) - entryOf(b) || compareText(rankOf(a), rankOf(b)) || compareText(a.name, b.name),
    );
    for (const backend of this.#departed.keys())
      if (listed.some((each) => isSameServer(each, backend))) this.#departed.delete(backend);
    const departed = [...this.#departed.keys()];
    return { listed, departed, known: [...listed, ...departed] };
  }

  /** A server that was known before keeps its labels, so that its set stays required if it is down. */
  #create(target: Target, source: Source, sameName: readonly Backend[] = []): Backend {
    const earlier = sameName.find(({ client }) => keyOf(client.target) === keyOf(target));
    const backend = new Backend(this.#group, target, this.#env, earlier ?? sameName[0], source);
    backend.onLabelsChange = () => {
      this.#current = undefined;
    };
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
