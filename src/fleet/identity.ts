import { parse } from 'yaml';
import type { ApiAnswer } from '../backend/client/http-client.ts';
import { BackendError, StatusError } from '../backend/errors.ts';
import { isPlainName, type LabelMap } from '../model/labels.ts';
import { parseDuration } from '../model/units.ts';

/** Marks the answers of a gateway, which handles its own external labels in full. */
export const GATEWAY_HEADER = 'x-promweave-version';
export const DEFAULT_READ_SLOTS = 10;

/** What a backend's HTTP API reports about it. */
export interface Identity {
  /** `other` has no config route, and so no external labels. */
  readonly kind: 'prometheus' | 'gateway' | 'other';
  readonly external: LabelMap;
  /** Unset until its label API has answered, or turned out not to exist. */
  readonly stored?: StoredLabels;
  readonly version?: string;
  /** How many remote reads it serves at once. */
  readonly readSlots: number;
  /** Its `--query.lookback-delta`. */
  readonly lookbackMs?: number;
  /** The backend's clock minus the gateway's, accurate to a second. */
  readonly clockSkewMs?: number;
  /** Equal for two addresses of one running server. Unset without runtime information. */
  readonly fingerprint?: string;
  readonly remoteReads?: readonly RemoteRead[];
}

/** The labels that a backend's series are stored with, according to its label API. */
export interface StoredLabels {
  /** Unset without a label API. */
  readonly names?: ReadonlySet<string>;
  /** For the names that are also external or replica labels. */
  readonly values: ReadonlyMap<string, ReadonlySet<string>>;
}

/** An entry of a backend's own `remote_read`. */
export interface RemoteRead {
  readonly origin: string | undefined;
  readonly readsRecent: boolean;
  /** Its URL has the gateway's name or default port. */
  readonly looksLikeGateway: boolean;
  readonly filtersExternalLabels: boolean;
}

/** The identity of a backend with `discover_labels: false`. */
export const ANONYMOUS: Identity = {
  kind: 'other',
  external: new Map(),
  stored: { values: new Map() },
  readSlots: DEFAULT_READ_SLOTS,
};

export function isMissingRoute(error: unknown): boolean {
  return error instanceof StatusError && [404, 405, 501].includes(error.status);
}

export function stringAt({ data }: ApiAnswer, key: string): string | undefined {
  const value = (data as Record<string, unknown> | null)?.[key];
  return typeof value === 'string' ? value : undefined;
}

export function lookbackOf(flags: ApiAnswer): number | undefined {
  return parseDuration(stringAt(flags, 'query.lookback-delta') ?? '');
}

export function externalLabelsOf(config: ApiAnswer): LabelMap {
  const text = stringAt(config, 'yaml') ?? '';
  // Scrape configs can run to megabytes, and parsing them would delay reads.
  const global = /^global:.*(?:\n(?:[ #].*)?(?=\n|$(?![\s\S])))*/m.exec(text)?.[0] ?? text;
  try {
    const labels = parse(global, { schema: 'failsafe', logLevel: 'error' })?.global
      ?.external_labels;
    const pairs = Object.entries(typeof labels === 'object' ? (labels ?? {}) : {});
    return new Map(
      pairs.filter(([, value]) => value).map(([name, value]) => [name, String(value)]),
    );
  } catch {
    // The parser's message would quote the config.
    throw new BackendError('format', 'sent a config that is not YAML');
  }
}

/** Prometheus 3 takes any name in a path under its `U__` escaping. */
export function valuesRoute(name: string): string {
  if (isPlainName(name) && !name.startsWith('U__')) return `label/${name}/values`;
  const escaped = name.replace(/[^a-zA-Z0-9]/gu, (char) =>
    char === '_' ? '__' : `_${char.codePointAt(0)?.toString(16)}_`,
  );
  return `label/U__${escaped}/values`;
}

/** Prometheus writes its config out in one layout, and leaves out a setting that is false. */
export function remoteReadsIn(yaml: string): RemoteRead[] {
  const block = /^remote_read:\n((?:[ -].*\n?)*)/m.exec(yaml)?.[1] ?? '';
  return block
    .split(/^(?=- )/m)
    .filter((entry) => entry !== '')
    .map((entry) => ({
      origin: URL.parse(/^[ -] url: (.*)/m.exec(entry)?.[1] ?? '')?.origin,
      readsRecent: /^[ -] read_recent: true$/m.test(entry),
      looksLikeGateway: /^[ -] url: .*(promweave|:9201\/)/m.test(entry),
      filtersExternalLabels: /^[ -] filter_external_labels: true$/m.test(entry),
    }));
}
