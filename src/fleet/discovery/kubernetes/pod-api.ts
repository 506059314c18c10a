import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { gather, receive, type Send } from '../../../backend/client/gather.ts';
import type { HttpClient } from '../../../backend/client/http-client.ts';
import { makeTarget, type Target } from '../../../backend/client/target.ts';
import { BackendError, StatusError } from '../../../backend/errors.ts';
import { messageOf } from '../../../model/errors.ts';
import { shorten } from '../../../model/format.ts';
import { formatBytes } from '../../../model/units.ts';
import { type ApiPod, type Pod, podOf } from './pod.ts';

const PAGE_PODS = 500;
const MAX_PODS = 10_000;
const MAX_PAGES = 1000;
const MAX_PAGE_MIB = 64;
/** etcd stores no object over 1.5 MiB, which is larger as JSON. */
const MAX_EVENT_BYTES = 8 * 1024 * 1024;
const PAGE_TIMEOUT_MS = 10_000;
/** How long after its timeout a watch that has not ended counts as hung. */
const WATCH_GRACE_MS = 2000;
const SHOWN_MESSAGE_LENGTH = 300;
const NEWLINE = 10;
const GONE = 410;
const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

interface PodScope {
  readonly client: HttpClient;
  /** Unset for all namespaces. */
  readonly namespace?: string;
  readonly selector?: string;
  readonly signal: AbortSignal;
}

export interface PodList {
  readonly pods: Map<string, Pod>;
  readonly version: string;
}

export interface Watcher {
  onOpen(): void;
  /** The events that came together, in order. What it throws fails the watch. */
  onEvents(events: readonly PodEvent[]): void;
}

/** A bookmark has only the version. */
export interface PodEvent {
  readonly version?: string;
  readonly pod?: Pod;
  readonly isDeleted?: boolean;
}

interface ApiList {
  readonly metadata?: { readonly resourceVersion?: string; readonly continue?: string };
  readonly items?: readonly ApiPod[] | null;
}

interface ApiEvent {
  readonly type?: string;
  readonly object?: ApiPod & { readonly code?: number; readonly message?: string };
}

export function checkCount(pods: ReadonlyMap<string, Pod>): void {
  if (pods.size > MAX_PODS)
    throw new Error(`has over ${MAX_PODS} such pods; narrow kubernetes.selector`);
}

/** The API server's list and watch of the pods that one selector matches. Errors name the verb. */
export class PodApi {
  readonly #scope: PodScope;

  constructor(scope: PodScope) {
    this.#scope = scope;
  }

  list(): Promise<PodList> {
    // After a 410 the continue token has expired. A list in one piece needs none.
    return this.#listPages({ limit: String(PAGE_PODS) })
      .catch((error) => (isGone(error) ? this.#listPages({}) : Promise.reject(error)))
      .catch((error) => Promise.reject(this.#explain('list', error)));
  }

  /**
   * Follows the changes after `version`, and asks the API server to stop after `seconds`. Returns
   * whether the next watch can go on from the last event; if not, the pods must be listed again.
   */
  async watch(version: string, seconds: number, watcher: Watcher): Promise<boolean> {
    const search = {
      watch: 'true',
      resourceVersion: version,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(seconds),
    };
    let unfinished: Uint8Array[] = [];
    let bytes = 0;
    const onData = (piece: Uint8Array): void => {
      const events: PodEvent[] = [];
      try {
        for (let from = 0; from < piece.length; ) {
          const to = piece.indexOf(NEWLINE, from) + 1 || piece.length;
          bytes += to - from;
          if (bytes > MAX_EVENT_BYTES)
            throw new Error(`sent an event of over ${formatBytes(MAX_EVENT_BYTES)}`);
          unfinished.push(piece.subarray(from, to));
          from = to;
          if (piece[to - 1] !== NEWLINE) break;
          const line = Buffer.concat(unfinished).toString().trim();
          unfinished = [];
          bytes = 0;
          if (line) events.push(eventOf(line));
        }
      } finally {
        watcher.onEvents(events);
      }
    };
    try {
      const timeoutMs = seconds * 1000 + WATCH_GRACE_MS;
      const options = { timeoutMs, maxMiB: Infinity, signal: this.#scope.signal };
      await receive(this.#request(search), options, onData, watcher.onOpen);
      return bytes === 0;
    } catch (error) {
      if (isGone(error) || (error instanceof BackendError && error.fault === 'timeout'))
        return false;
      throw this.#explain('watch', error);
    }
  }

  async #listPages(limit: Record<string, string>): Promise<PodList> {
    const pods = new Map<string, Pod>();
    const options = {
      timeoutMs: PAGE_TIMEOUT_MS,
      maxMiB: MAX_PAGE_MIB,
      signal: this.#scope.signal,
    };
    let search = limit;
    for (let page = 0; page < MAX_PAGES; page++) {
      const { text } = await gather(this.#request(search), options);
      const { metadata, items } = parseJson<ApiList>(text);
      if (!metadata?.resourceVersion || !(items === null || Array.isArray(items)))
        throw new Error('sent something other than a list of pods');
      for (const pod of (items ?? []).map(podOf)) pods.set(pod.name, pod);
      checkCount(pods);
      if (!metadata.continue) return { pods, version: metadata.resourceVersion };
      search = { ...limit, continue: metadata.continue };
    }
    throw new Error(`sent over ${MAX_PAGES} pages`);
  }

  #request(search: Record<string, string>): Send {
    const { client, namespace, selector } = this.#scope;
    const query = new URLSearchParams({ ...search, ...(selector && { labelSelector: selector }) });
    const route = `${namespace ? `namespaces/${namespace}/` : ''}pods?${query}`;
    return client.get(`${client.target.prefix}/api/v1/${route}`, { accept: 'application/json' });
  }

  #explain(verb: 'list' | 'watch', cause: unknown): Error {
    const { client, namespace } = this.#scope;
    const where = namespace ? `namespace ${namespace}` : 'all namespaces';
    const role = namespace ? 'a Role there' : 'a ClusterRole, or set kubernetes.namespaces';
    const detail =
      cause instanceof StatusError && cause.status === 403
        ? `answered 403; grant the verb ${verb} on the resource pods with ${role}`
        : messageOf(cause);
    const server = client.target.name;
    return new Error(`cannot ${verb} pods in ${where}: API server ${server}: ${detail}`, { cause });
  }
}

function eventOf(line: string): PodEvent {
  const { type, object } = parseJson<ApiEvent>(line);
  const version = object?.metadata?.resourceVersion;
  if (type === 'BOOKMARK') return { version };
  if (type === 'ADDED' || type === 'MODIFIED' || type === 'DELETED')
    return { version, pod: podOf(object), isDeleted: type === 'DELETED' };
  if (type !== 'ERROR') throw new Error('sent something other than a watch event');
  const message = shorten(String(object?.message ?? 'an error'), SHOWN_MESSAGE_LENGTH);
  throw new StatusError(Number(object?.code) || 500, `: ${message}`);
}

function parseJson<T extends object>(text: string): T {
  try {
    return Object(JSON.parse(text));
  } catch {
    // The parser's message would quote a pod, whose environment may hold secrets.
    throw new Error('sent something other than JSON');
  }
}

function isGone(error: unknown): boolean {
  return error instanceof StatusError && error.status === GONE;
}

/** The API server of the pod that this runs in. The token is read at each request, as it rotates. */
export function ownApiServer(env = process.env, folder = SERVICE_ACCOUNT): Target {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  const url = host && port && URL.parse(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`);
  if (!url)
    throw new Error(
      'this is not a pod, as KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT give no address; ' +
        'set kubernetes.api_server',
    );
  const token = join(folder, 'token');
  if (!existsSync(token))
    throw new Error(
      `${token} is missing; set the pod's automountServiceAccountToken, or kubernetes.api_server`,
    );
  const tls_config = { ca_file: join(folder, 'ca.crt') };
  return makeTarget(url, {}, { bearer_token_file: token, tls_config });
}
