import { parse } from 'yaml';
import {
  type ApiAnswer,
  type ApiOptions,
  type HttpClient,
  stringsOf,
} from '../backend/client/http-client.ts';
import { BackendError, StatusError } from '../backend/errors.ts';
import { READ_SLOTS_FLAG } from '../backend/stream/read-slots.ts';
import { isPlainName, type LabelMap } from '../model/labels.ts';

/** Marks the answers of a gateway, which handles its own external labels in full. */
export const GATEWAY_HEADER = 'x-promweave-version';
const DEFAULT_READ_SLOTS = 10;

/** What a backend says of itself. */
export interface Identity {
  /** `other` has no config route, and so no external labels. */
  readonly kind: 'prometheus' | 'gateway' | 'other';
  readonly external: LabelMap;
  /** Unset until its label API has answered, or turned out not to exist. */
  readonly stored?: StoredLabels;
  readonly version?: string;
  /** How many remote reads it serves at once. */
  readonly readSlots: number;
  /** The backend's clock minus the gateway's, accurate to a second. */
  readonly clockSkewMs?: number;
}

/** The labels that a backend's series are stored with, according to its label API. */
export interface StoredLabels {
  /** Unset without a label API. */
  readonly names?: ReadonlySet<string>;
  /** For the names that are also external or replica labels. */
  readonly values: ReadonlyMap<string, ReadonlySet<string>>;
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

/** Learns a backend's identity from its HTTP API. Only a failure to learn its external labels is an error. */
export async function identify(
  client: HttpClient,
  watchedNames: readonly string[],
  previous: Identity | undefined,
  options: ApiOptions,
): Promise<Identity> {
  const config = await client.api('status/config', options).catch((error: unknown) => {
    // An ingress answers 404 while the server behind it is away.
    if (isMissingRoute(error) && (previous?.kind ?? 'other') === 'other') return undefined;
    throw error;
  });
  const clockSkewMs = Date.parse(String(config?.headers.date)) + 500 - Date.now();
  const external = config ? externalLabelsOf(config) : new Map<string, string>();
  const detail = (route: string, key: string): Promise<string | undefined> =>
    client.api(route, options).then(
      (answer) => stringAt(answer, key),
      () => undefined,
    );
  const [stored, version, slots] = await Promise.all([
    learnStored(client, [...watchedNames, ...external.keys()], options).catch(
      () => previous?.stored,
    ),
    config && detail('status/buildinfo', 'version'),
    config && detail('status/flags', READ_SLOTS_FLAG),
  ]);
  let kind: Identity['kind'] = config ? 'prometheus' : 'other';
  if (config?.headers[GATEWAY_HEADER]) kind = 'gateway';
  return {
    kind,
    external,
    stored,
    version,
    readSlots: kind === 'gateway' ? Infinity : Number(slots ?? DEFAULT_READ_SLOTS) || Infinity,
    clockSkewMs: Number.isNaN(clockSkewMs) ? undefined : clockSkewMs,
  };
}

function stringAt({ data }: ApiAnswer, key: string): string | undefined {
  const value = (data as Record<string, unknown> | null)?.[key];
  return typeof value === 'string' ? value : undefined;
}

function externalLabelsOf(config: ApiAnswer): LabelMap {
  const text = stringAt(config, 'yaml') ?? '';
  // Scrape configs can run to megabytes, and parsing them would hold up reads.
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

async function learnStored(
  client: HttpClient,
  watchedNames: readonly string[],
  options: ApiOptions,
): Promise<StoredLabels> {
  const values = new Map<string, Set<string>>();
  let names: Set<string>;
  try {
    names = new Set(stringsOf(await client.api('labels', options)));
  } catch (error) {
    if (isMissingRoute(error)) return { values };
    throw error;
  }
  for (const name of new Set(watchedNames)) {
    if (names.has(name))
      values.set(name, new Set(stringsOf(await client.api(valuesRoute(name), options))));
  }
  return { names, values };
}

/** Prometheus 3 takes any name in a path under its `U__` escaping. */
export function valuesRoute(name: string): string {
  if (isPlainName(name) && !name.startsWith('U__')) return `label/${name}/values`;
  const escaped = name.replace(/[^a-zA-Z0-9]/gu, (char) =>
    char === '_' ? '__' : `_${char.codePointAt(0)?.toString(16)}_`,
  );
  return `label/U__${escaped}/values`;
}
