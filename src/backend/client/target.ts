import { unescape as percentDecode } from 'node:querystring';
import { normalizePrefix, urlWithoutPage } from '../../config/address.ts';
import {
  type BackendConfig,
  type Connection,
  READ_PATH,
  type StringMap,
  type TlsConfig,
} from '../../config/types.ts';
import type { LabelMap } from '../../model/labels.ts';

/** One server to call, with its own settings merged over those of its group. */
export interface Target extends Paths {
  /** Its URL without credentials or query string, or its pod's name. Fit for logs, metrics and pages. */
  readonly name: string;
  readonly origin: string;
  /** The `Host` header, where `origin` holds an address that a DNS name was resolved to. */
  readonly host?: string;
  /** The paths to use if `prefix` turns out to be a page of the server, such as /graph. */
  readonly ifPage?: Paths;
  readonly connection: Connection;
  readonly labels: LabelMap;
  readonly discoverLabels: boolean;
  /** Its pod, if it was discovered in Kubernetes. */
  readonly pod?: {
    readonly uid?: string;
    readonly owner?: PodOwner;
    /** Why it must not be called. Its address may be missing, or another pod's by now. */
    readonly down?: string;
  };
}

/** The operator's shard, or else the StatefulSet, that a pod is a replica of. */
export interface PodOwner {
  readonly name: string;
  readonly isShard: boolean;
}

interface Paths {
  readonly prefix: string;
  /** With the prefix and the query string. */
  readonly readPath: string;
}

function pathsOf(url: URL, group: BackendConfig, own: BackendConfig): Paths {
  const prefix =
    normalizePrefix(url.pathname) || normalizePrefix(own.path_prefix ?? group.path_prefix ?? '');
  const path = own.read_path ?? group.read_path ?? READ_PATH;
  const search = path.includes('?') ? url.search.replace('?', '&') : url.search;
  return { prefix, readPath: prefix + path + search };
}

export function makeTarget(url: URL, group: BackendConfig, own: BackendConfig): Target {
  const { prefix, readPath } = pathsOf(url, group, own);
  const above = urlWithoutPage(url);
  const { basic_auth, authorization, bearer_token, bearer_token_file, oauth2 } =
    [own, credentialsIn(url)].find(hasCredentials) ?? group;
  const labels = Object.entries({ ...group.labels, ...own.labels });
  return {
    name: url.origin + prefix,
    origin: url.origin,
    prefix,
    readPath,
    ifPage: above && pathsOf(above, group, own),
    connection: {
      basic_auth,
      authorization,
      bearer_token,
      bearer_token_file,
      oauth2,
      tls_config: mergeTls(group.tls_config, own.tls_config),
      proxy_url: own.proxy_url ?? group.proxy_url,
      headers: { ...lowerCased(group.headers), ...lowerCased(own.headers) },
    },
    labels: new Map(labels.filter(([, value]) => value !== '')),
    discoverLabels: own.discover_labels ?? group.discover_labels ?? true,
  };
}

function credentialsIn({ username, password }: URL): Connection {
  if (!username && !password) return {};
  return { basic_auth: { username: percentDecode(username), password: percentDecode(password) } };
}

function hasCredentials(connection: Connection): boolean {
  const { basic_auth, authorization, bearer_token, bearer_token_file, oauth2 } = connection;
  return (basic_auth ?? authorization ?? bearer_token ?? bearer_token_file ?? oauth2) !== undefined;
}

function mergeTls(group: TlsConfig = {}, own: TlsConfig = {}): TlsConfig {
  // An inline `ca` replaces the group's `ca_file` too, and the other way round.
  const bare = (key: string): string => key.replace(/_file$/, '');
  const replaced = new Set(Object.keys(own).map(bare));
  return {
    ...Object.fromEntries(Object.entries(group).filter(([key]) => !replaced.has(bare(key)))),
    ...own,
  };
}

function lowerCased(headers: StringMap = {}): StringMap {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
  );
}

/** An endpoint with a single URL, such as for tokens. `readPath` is its path and query string. */
export function endpointTarget(href: string, connection: Connection): Target {
  const url = new URL(href);
  return {
    ...makeTarget(url, {}, connection),
    name: url.origin + url.pathname,
    readPath: url.pathname + url.search,
    ifPage: undefined,
  };
}
