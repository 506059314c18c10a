// The configuration once it is parsed: the file's keys, with durations in milliseconds, sizes in
// bytes and paths absolute. docs/configuration.md says what each one means.
import type { LIMITS } from '../model/limits.ts';
import type { Matcher, Predicate } from '../model/matchers.ts';
import type { Moment } from '../model/time.ts';

export type StringMap = Readonly<Record<string, string>>;

/** The TLS settings that a client and a server both have. */
interface CommonTlsConfig {
  readonly cert?: string;
  readonly cert_file?: string;
  readonly key?: string;
  readonly key_file?: string;
  readonly min_version?: TlsVersion;
  readonly max_version?: TlsVersion;
}

export interface TlsConfig extends CommonTlsConfig {
  readonly ca?: string;
  readonly ca_file?: string;
  readonly server_name?: string;
  readonly insecure_skip_verify?: boolean;
}

export type TlsVersion = 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3';

export interface Connection {
  readonly basic_auth?: {
    readonly username?: string;
    readonly username_file?: string;
    readonly password?: string;
    readonly password_file?: string;
  };
  readonly authorization?: {
    readonly type?: string;
    readonly credentials?: string;
    readonly credentials_file?: string;
  };
  readonly bearer_token?: string;
  readonly bearer_token_file?: string;
  readonly oauth2?: OAuth2Config;
  readonly tls_config?: TlsConfig;
  readonly proxy_url?: string;
  readonly headers?: StringMap;
}

export interface OAuth2Config extends Pick<Connection, 'tls_config' | 'proxy_url'> {
  readonly client_id: string;
  readonly client_secret?: string;
  readonly client_secret_file?: string;
  readonly token_url: string;
  readonly scopes?: readonly string[];
  readonly endpoint_params?: StringMap;
}

export interface HttpSdConfig extends Connection {
  readonly url: string;
  readonly refresh_interval?: number;
}

/** What a group sets for its replicas, and a replica may set for itself. */
export interface BackendConfig extends Connection {
  readonly labels?: StringMap;
  readonly path_prefix?: string;
  readonly read_path?: string;
  readonly discover_labels?: boolean;
}

export interface Address {
  readonly lookup: 'none' | 'dns' | 'dnssrv';
  /**
   * May hold a password; its path is a prefix, and its query string belongs to the read path.
   * The path ends in a slash if a route or a page was taken off it.
   */
  readonly url: URL;
}

export interface ReplicaConfig extends BackendConfig {
  readonly url: Address;
}

export interface KubernetesConfig {
  /** Empty means all. */
  readonly namespaces: readonly string[];
  readonly selector?: string;
  /** The name of a container's port, or a number. Unset means `web`, or else `http-web`. */
  readonly port?: string | number;
  readonly api_server?: Connection & { readonly url: Address };
}

export interface GroupConfig extends BackendConfig {
  readonly name: string;
  readonly replicas: readonly ReplicaConfig[];
  readonly files: readonly string[];
  readonly http_sd?: readonly HttpSdConfig[];
  readonly kubernetes?: KubernetesConfig;
  readonly scheme: 'http' | 'https';
  readonly optional: boolean;
  readonly timeout?: number;
  readonly min_time?: Moment;
  readonly max_time?: Moment;
  readonly replica_sets?: number;
  readonly pushdown?: boolean;
}

export interface ClientConfig {
  readonly name: string;
  readonly bearer_token?: string;
  readonly bearer_token_file?: string;
  readonly basic_auth_user?: string;
  readonly certificate_name?: string;
  readonly groups?: readonly string[];
  readonly matchers: readonly Matcher[];
  readonly limits?: ClientLimits;
}

/** These take the place of the global limits, and count over all the reads of a PromQL query. */
export type ClientLimits = Partial<
  Pick<Limits, 'series' | 'samples' | 'range' | 'concurrent_reads' | 'memory'>
>;

export interface QueryConfig {
  readonly timeout?: number;
  readonly max_concurrency: number;
  readonly max_subquery_steps: number;
  readonly default_step: number;
  readonly lookback_delta?: number;
  readonly max_samples?: number;
  readonly extra_flags: readonly string[];
}

export interface RulesConfig {
  /** Empty for a gateway that only reads its peers' results. */
  readonly files: readonly string[];
  readonly evaluation_interval: number;
  readonly storage_path?: string;
  /** Prometheus's block, with each scalar as the text that was typed. */
  readonly alerting?: Readonly<Record<string, unknown>>;
  readonly partial_response: boolean;
  readonly peers: readonly ReplicaConfig[];
  readonly extra_flags: readonly string[];
}

export interface RuleFile {
  readonly path: string;
  /** A relative path, by which the ruler and its API know the file. */
  readonly name: string;
  readonly text: string;
}

export interface Timeouts {
  readonly read: number;
  readonly straggler: number;
  readonly client_stall: number;
  readonly admission: number;
  readonly slow_read: number;
  readonly keep_alive: number;
  readonly shutdown_delay: number;
  readonly shutdown: number;
}

/** model/limits.ts lists the keys. A limit that the file sets to 0 is Infinity here. */
export interface Limits extends Readonly<Record<keyof typeof LIMITS, number>> {
  /** Unset: follows the container's limit. */
  readonly memory?: number;
}

export interface Config {
  readonly groups: readonly GroupConfig[];
  readonly dedup: {
    readonly replica_labels?: readonly string[];
    readonly presence: 'leader' | 'union';
  };
  readonly ignore_matchers: Readonly<Record<string, Predicate>>;
  readonly chunks: {
    readonly samples_per_chunk?: number;
    readonly max_bytes: number;
    readonly start_timestamps: 'drop' | 'keep';
  };
  readonly timeouts: Timeouts;
  readonly limits: Limits;
  readonly discovery: {
    readonly refresh_interval: number;
    readonly forget_after: number;
    readonly dns_servers?: readonly string[];
  };
  readonly clients: readonly ClientConfig[];
  readonly forward_headers: readonly string[];
  readonly trusted_proxies: readonly string[];
  readonly query: QueryConfig;
  readonly rules?: RulesConfig;
  readonly query_url?: ReplicaConfig;
  /** What the command line adds to the file. */
  readonly flags?: { readonly hasFile: boolean; readonly replicaLabels: readonly string[] };
}

export const CLIENT_AUTH_TYPES = [
  'NoClientCert',
  'RequestClientCert',
  'RequireAnyClientCert',
  'VerifyClientCertIfGiven',
  'RequireAndVerifyClientCert',
] as const;

export interface TlsServerConfig extends CommonTlsConfig {
  readonly client_ca?: string;
  readonly client_ca_file?: string;
  readonly client_auth_type: (typeof CLIENT_AUTH_TYPES)[number];
  readonly client_allowed_sans?: readonly string[];
  /** In OpenSSL's spelling. */
  readonly cipher_suites?: readonly string[];
  readonly curve_preferences?: readonly string[];
  readonly prefer_server_cipher_suites?: boolean;
}

/** The file of --web.config.file, in Prometheus's format. */
export interface WebConfig {
  readonly tls_server_config?: TlsServerConfig;
  readonly http_server_config: { readonly headers: StringMap };
  readonly basic_auth_users: StringMap;
}

const DEFAULT_REPLICA_LABELS: readonly string[] = ['prometheus_replica', 'replica', '__replica__'];
/** The user as whom the gateway calls the Prometheus servers that it runs. */
export const OWN_USER = 'promweave';
/** The group that holds the results of rules. */
export const RULES_GROUP = 'rules';
/** What messages and the query log call the Prometheus that evaluates them. */
export const RULER = 'the ruler';
export const READ_PATH = '/api/v1/read';

export function replicaLabelsOf(config: Config): readonly string[] {
  const listed = config.dedup.replica_labels ?? DEFAULT_REPLICA_LABELS;
  const added = config.flags?.replicaLabels ?? [];
  return added.length === 0 ? listed : [...new Set([...listed, ...added])];
}

/** Whether the file or a flag names the label, where a default replica label is only a guess. */
export function isNamedReplicaLabel({ dedup, flags }: Config, name: string): boolean {
  return Boolean(dedup.replica_labels?.includes(name) || flags?.replicaLabels.includes(name));
}
