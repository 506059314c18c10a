import { isDeepStrictEqual } from 'node:util';
import { HttpClient } from '../../../backend/client/http-client.ts';
import { makeTarget, type Target } from '../../../backend/client/target.ts';
import type { Config, GroupConfig, KubernetesConfig } from '../../../config/types.ts';
import { messageOf } from '../../../model/errors.ts';
import { Source } from '../source.ts';
import { endpointOf, type Pod } from './pod.ts';
import { checkCount, ownApiServer, PodApi, type PodEvent } from './pod-api.ts';

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 500;
const MAX_PAUSE_AFTER_ERROR_MS = 5000;
/** A watch that lasts this long ends the back-off. */
const STEADY_MS = 900;
const MAX_WATCH_SECONDS = 300;
/** How long the first look-up waits to find out whether its watch is allowed. */
const WATCH_START_MS = 1000;
/** Stands for the address of a pod that has none. Such a pod is down, so it is never called. */
const NO_ADDRESS = 'pod.invalid';

/** A source for each namespace, so that each fails, and keeps its last good list, by itself. */
export function podSources(
  group: GroupConfig,
  config: Config,
  earlier: readonly Source[],
): Source[] {
  const { kubernetes } = group;
  if (!kubernetes) return [];
  const namespaces = kubernetes.namespaces.length > 0 ? kubernetes.namespaces : [undefined];
  return [...new Set(namespaces)].map(
    (namespace) => new PodSource(group, kubernetes, namespace, config, earlier),
  );
}

/** The pods that a selector matches in one namespace, or in all. It lists them, then watches. */
class PodSource extends Source {
  override readonly mayListManySets = true;
  override isStale = true;
  readonly #group: GroupConfig;
  readonly #kubernetes: KubernetesConfig;
  readonly #namespace: string | undefined;
  readonly #watchSeconds: number;
  readonly #stop = new AbortController();
  readonly #firstLookup: Promise<void>;
  #endFirstLookup = (): void => {};
  #onChange = (): void => {};
  #pods: ReadonlyMap<string, Pod> | undefined;
  /** Where the next watch begins. Unset if the pods must be listed first. */
  #version: string | undefined;

  constructor(
    group: GroupConfig,
    kubernetes: KubernetesConfig,
    namespace: string | undefined,
    { discovery }: Config,
    earlier: readonly Source[],
  ) {
    const { selector, api_server } = kubernetes;
    const at = api_server ? ` at ${makeTarget(api_server.url.url, {}, api_server).name}` : '';
    super(`pods ${namespace ?? '*'}/{${selector ?? ''}}${at}`, Infinity);
    this.#group = group;
    this.#kubernetes = kubernetes;
    this.#namespace = namespace;
    this.#watchSeconds = Math.min(Math.ceil(discovery.refresh_interval / 1000), MAX_WATCH_SECONDS);
    this.#firstLookup = new Promise((resolve) => {
      this.#endFirstLookup = resolve;
    });
    const same = earlier.find(({ name }) => name === this.name);
    if (same instanceof PodSource && same.#pods) this.#setTargets(same.#pods);
  }

  override update(): Promise<void> {
    return this.#firstLookup;
  }

  override watch(onChange: () => void): void {
    this.#onChange = onChange;
    void this.#run();
  }

  override close(): void {
    this.#onChange = () => {};
    this.#stop.abort();
    this.#endFirstLookup();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    const { api_server, selector } = this.#kubernetes;
    let client: HttpClient | undefined;
    for (let pauseMs = 0; !signal.aborted; ) {
      const startedMs = performance.now();
      try {
        // The API server takes no setting from the group, whose credentials are for the pods.
        client ??= new HttpClient(
          api_server ? makeTarget(api_server.url.url, {}, api_server) : ownApiServer(),
        );
        await this.#listAndWatch(
          new PodApi({ client, namespace: this.#namespace, selector, signal }),
        );
      } catch (error) {
        if (signal.aborted) break;
        // After a failure the API server may be another, or restored, so the version is not trusted.
        this.#version = undefined;
        this.error = messageOf(error);
        this.#onChange();
      }
      this.#endFirstLookup();
      const longestMs = this.error ? MAX_PAUSE_AFTER_ERROR_MS : MAX_PAUSE_MS;
      const wasSteady = performance.now() - startedMs > STEADY_MS;
      pauseMs = wasSteady ? FIRST_PAUSE_MS : Math.min(2 * pauseMs || FIRST_PAUSE_MS, longestMs);
      await new Promise((resolve) => setTimeout(resolve, pauseMs).unref());
    }
    client?.close();
  }

  async #listAndWatch(api: PodApi): Promise<void> {
    if (this.#version === undefined) {
      this.isStale = true;
      const { pods, version } = await api.list();
      this.isStale = false;
      this.#version = version;
      this.#setTargets(pods);
      setTimeout(this.#endFirstLookup, WATCH_START_MS).unref();
    }
    // A list that works does not clear the error, or a forbidden watch would be logged at each try.
    const canResume = await api.watch(this.#version, this.#watchSeconds, {
      onOpen: () => {
        this.error = undefined;
        this.#onChange();
        this.#endFirstLookup();
      },
      onEvents: (events) => this.#apply(events),
    });
    this.error = undefined;
    if (!canResume) this.#version = undefined;
  }

  #apply(events: readonly PodEvent[]): void {
    const pods = new Map(this.#pods);
    for (const { pod, isDeleted, version } of events) {
      if (pod && isDeleted) pods.delete(pod.name);
      else if (pod) pods.set(pod.name, pod);
      this.#version = version ?? this.#version;
    }
    checkCount(pods);
    this.#setTargets(pods);
  }

  #setTargets(pods: ReadonlyMap<string, Pod>): void {
    if (isDeepStrictEqual(pods, this.#pods)) return;
    this.#pods = pods;
    // A StatefulSet replaces an evicted pod under its name. Other ended pods stay beside their replacements.
    this.targets = [...pods.values()]
      .filter(({ hasEnded, owner }) => owner || !hasEnded)
      .map((pod) => this.#targetOf(pod));
    this.#onChange();
  }

  #targetOf(pod: Pod): Target {
    const { name, uid, owner, host } = pod;
    const { port, down } = endpointOf(pod, this.#kubernetes.port);
    const { scheme } = this.#group;
    const url = host && port ? URL.parse(`${scheme}://${host}:${port}`) : null;
    const why = down ?? (url ? undefined : 'has no usable address');
    return {
      ...makeTarget(url ?? new URL(`${scheme}://${NO_ADDRESS}`), this.#group, {}),
      name,
      pod: { uid, owner, down: why && `the pod ${why}` },
    };
  }
}
