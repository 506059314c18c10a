import type { Target } from '../backend/client/target.ts';
import type { GroupConfig } from '../config/types.ts';
import { compareText } from '../model/labels.ts';
import { Backend } from './backend.ts';
import { type Source, sourcesOf } from './discovery/sources.ts';
import type { Environment } from './environment.ts';
import { OPERATOR_REPLICA_LABEL } from './external-labels.ts';
import { formSets, type Topology } from './replica-sets.ts';

/** A source that has never given a list is tried this often. */
const RETRY_MS = 1000;
/** A DNS name or a file that cannot be looked up is taken to hide a pair. */
const SERVERS_PER_SOURCE = 2;

interface Member {
  readonly backend: Backend;
  /** The name of the source that listed it. */
  readonly source: string;
  /** When that source stopped listing it. */
  readonly leftMs?: number;
}

/** One server may be listed twice, for two tenants say. */
function keyOf({ name, readPath, labels, connection }: Target): string {
  return JSON.stringify([name, readPath, [...labels], connection.headers]);
}

/** The backends of one group of the config, as they come and go. */
export class Group {
  readonly config: GroupConfig;
  readonly sources: readonly Source[];
  readonly #env: Environment;
  #listed = new Map<string, Member>();
  #departed: Member[] = [];
  readonly #lookedUpMs = new Map<Source, number>();
  readonly #lookups = new Map<Source, Promise<void>>();
  #closed = false;

  /** `earlier` is the group of this name under the configuration before. */
  constructor(config: GroupConfig, env: Environment, earlier?: Group) {
    this.config = config;
    this.#env = env;
    this.sources = sourcesOf(config, env.config, earlier?.sources ?? []);
    // Its servers count as gone until they are listed again; those that the config dropped are let go.
    this.#departed = (earlier ? [...earlier.#listed.values(), ...earlier.#departed] : [])
      .filter(
        ({ backend, source }) =>
          backend.identity && this.sources.some(({ name }) => name === source),
      )
      .map((member) => ({ leftMs: Date.now(), ...member }));
    this.#sync();
  }

  /** In the order of leadership: by entry in the config, then by labels, which outlast addresses. */
  get backends(): Backend[] {
    const entryOf = ({ source }: Member): number =>
      this.sources.findIndex(({ name }) => name === source);
    return [...this.#listed.values()]
      .sort(
        (a, b) =>
          entryOf(a) - entryOf(b) ||
          compareText(a.backend.labelsKey, b.backend.labelsKey) ||
          compareText(a.backend.name, b.backend.name),
      )
      .map(({ backend }) => backend);
  }

  /** With those that have left discovery, whose labels still count. */
  get known(): Backend[] {
    return [...this.#listed.values(), ...this.#departed].map(({ backend }) => backend);
  }

  /** Look-ups and first contacts that are under way, and that may change the layout. */
  get isSettling(): boolean {
    if (this.sources.some((source) => !source.targets && source.error === undefined)) return true;
    for (const { backend } of this.#listed.values()) if (this.#isAwaited(backend)) return true;
    return false;
  }

  topology(): Topology {
    const { backends } = this;
    const forgetBeforeMs = Date.now() - this.#env.config.discovery.forget_after;
    this.#departed = this.#departed.filter(
      ({ backend, leftMs = 0 }) =>
        leftMs > forgetBeforeMs && !backends.some((each) => succeeds(each, backend)),
    );
    const departed = this.#departed.map(({ backend }) => backend);
    return formSets(
      this.config,
      backends,
      departed,
      this.sources.filter(({ isIncomplete }) => isIncomplete).length * SERVERS_PER_SOURCE,
    );
  }

  /** Starts the look-ups that are due. */
  tick(): void {
    for (const source of this.sources) {
      const everyMs = source.targets ? source.everyMs : RETRY_MS;
      if (performance.now() - (this.#lookedUpMs.get(source) ?? -Infinity) > everyMs * 0.9)
        void this.#lookUp(source);
    }
  }

  /**
   * Waits for backends that have never answered: to the end of a call while a set seems to be
   * missing, and otherwise only for a first call, and no longer than for any straggler.
   */
  async settle(): Promise<void> {
    await Promise.all(
      this.sources.filter(({ targets }) => !targets).map((source) => this.#lookUp(source)),
    );
    const isWhole = (): boolean => this.topology().unidentified.every(({ missing }) => !missing);
    const calls = new Map<Backend, Promise<unknown>>();
    for (const backend of this.backends) {
      if (backend.identity || (isWhole() && !this.#isAwaited(backend))) continue;
      calls.set(
        backend,
        backend.refresh().then(() => calls.delete(backend)),
      );
    }
    while (calls.size > 0) {
      const awaited = [...calls.keys()].filter((backend) => this.#isAwaited(backend));
      if (awaited.length === 0 && isWhole()) return;
      const leftMs = Math.max(0, ...awaited.map((backend) => this.#graceMs(backend)));
      let timer: NodeJS.Timeout | undefined;
      const grace = new Promise((resolve) => {
        if (leftMs > 0) timer = setTimeout(resolve, leftMs + 1);
      });
      await Promise.race([...calls.values(), grace]);
      clearTimeout(timer);
    }
  }

  close(): void {
    this.#closed = true;
    for (const { backend } of this.#listed.values()) backend.client.close();
  }

  #graceMs(backend: Backend): number {
    return backend.refreshStartedMs + this.#env.config.timeouts.straggler - performance.now();
  }

  #isAwaited(backend: Backend): boolean {
    return !backend.identity && backend.attempts === 0 && this.#graceMs(backend) > 0;
  }

  #lookUp(source: Source): Promise<void> {
    const running = this.#lookups.get(source);
    if (running) return running;
    const { log, metrics } = this.#env;
    const errorBefore = source.error;
    this.#lookedUpMs.set(source, performance.now());
    const lookup = source.update().then(() => {
      this.#lookups.delete(source);
      if (source.error) metrics.discoveryFailed(this.config.name);
      if (source.error && source.error !== errorBefore) {
        const fields = { group: this.config.name, source: source.name, error: source.error };
        log.warn(fields, 'look-up failed; keeping the last good list');
      }
      if (!this.#closed) this.#sync();
    });
    this.#lookups.set(source, lookup);
    return lookup;
  }

  #sync(): void {
    const before = this.#listed;
    const listed = new Map<string, Member>();
    for (const source of this.sources) {
      for (const target of source.targets ?? []) {
        const key = keyOf(target);
        if (!listed.has(key))
          listed.set(
            key,
            before.get(key) ?? {
              backend: this.#createBackend(target, before),
              source: source.name,
            },
          );
      }
    }
    const names = new Set([...listed.values()].map(({ backend }) => backend.name));
    for (const [key, member] of before) {
      if (listed.has(key)) continue;
      const { backend } = member;
      backend.client.close();
      if (names.has(backend.name)) continue;
      backend.metrics.forget();
      if (backend.identity) this.#departed.push({ ...member, leftMs: Date.now() });
      this.#env.log.info(
        { group: this.config.name, backend: backend.name },
        'backend left discovery',
      );
    }
    this.#departed = this.#departed.filter(({ backend }) => !names.has(backend.name));
    this.#listed = listed;
  }

  /** A server that was known before keeps its labels, so that its set stays required if it is down. */
  #createBackend(target: Target, before: ReadonlyMap<string, Member>): Backend {
    const namesakes = [...before.values(), ...this.#departed]
      .map(({ backend }) => backend)
      .filter(({ name }) => name === target.name);
    const earlier = namesakes.find(({ client }) => keyOf(client.target) === keyOf(target));
    const backend = new Backend(this.config.name, target, this.#env, earlier ?? namesakes[0]);
    void backend.refresh();
    return backend;
  }
}

/** Whether `heir` is the server that `gone` was, at a new address. */
function succeeds(heir: Backend, gone: Backend): boolean {
  if (!heir.identity) return false;
  if (heir.labelsKey === gone.labelsKey) return true;
  // The operator's replica label is the pod's name, which a change of the other labels leaves alone.
  const pod = gone.labels.get(OPERATOR_REPLICA_LABEL);
  return (
    pod !== undefined &&
    heir.labels.get(OPERATOR_REPLICA_LABEL) === pod &&
    heir.firstSeenMs >= gone.health.lastSeenMs
  );
}
