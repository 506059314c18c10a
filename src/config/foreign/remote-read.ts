import { isDeepStrictEqual } from 'node:util';
import { formatDuration, parseDuration } from '../../model/units.ts';
import { parseAddress } from '../address.ts';
import { READ_PATH } from '../types.ts';
import { connectionOf, headersOf, loginOf, searchOf, unknownAddress } from './connection.ts';
import { type Draft, type Keys, withUniqueNames } from './draft.ts';
import type { Section } from './section.ts';

const TENANT_HEADER = /^(x-scope-orgid|thanos-tenant|x-tenant(-id)?)$/i;

interface Endpoint {
  readonly name: string | undefined;
  readonly url: string;
  readonly settings: Keys;
  /** Not a Prometheus, and so without the external labels that would sort it into a set. */
  readonly isStore: boolean;
}

/** Prometheus servers share one group, and fall into sets by their labels. A store gets its own. */
export function fromRemoteRead(entries: readonly Section[], draft: Draft): Keys {
  const endpoints = entries.map((entry) => endpointOf(entry, draft));
  const servers = endpoints.filter(({ isStore }) => !isStore);
  const stores = endpoints.filter(({ isStore }) => isStore);
  if (servers.length > 1)
    draft.notes.push(
      'Servers of one group whose external labels are equal but for a replica label count as replicas. ' +
        'If servers without external labels hold different data, give each a group.',
    );
  draft.notes.push(
    'In the reading Prometheus, keep one remote_read entry, for the gateway, with read_recent: true ' +
      'and filter_external_labels: false, or true if the gateway reads from that Prometheus too.',
  );
  const timeouts = entries.map((entry) => parseDuration(entry.text('remote_timeout') ?? '') ?? 0);
  const longestMs = timeouts.reduce((a, b) => Math.max(a, b));
  return {
    groups: withUniqueNames([
      ...(servers.length > 0 ? [groupOf('default', servers)] : []),
      ...stores.map((store) => ({
        ...groupOf(store.name ?? 'store', [store]),
        discover_labels: false,
      })),
    ]),
    timeouts: { read: longestMs > 0 ? formatDuration(longestMs) : undefined },
  };
}

function endpointOf(entry: Section, draft: Draft): Endpoint {
  const typed = entry.text('url')?.trim() ?? '';
  const url = parseAddress(typed)?.url;
  const name = entry.text('name');
  entry.skip('read_recent', 'filter_external_labels');
  const headers = {
    ...headersOf(entry.section('headers'), draft),
    ...headersOf(entry.section('http_headers'), draft),
  };
  const settings = { ...connectionOf(entry, draft), headers };
  if (!url) {
    const stand = unknownAddress(`${entry.path}.url is not an address`, draft);
    return { name, url: stand, settings, isStore: false };
  }
  // `parseAddress` leaves a slash where it took the usual path off. Any other path is the endpoint.
  const isUsual = url.pathname.endsWith('/');
  const readPath = (isUsual ? READ_PATH : url.pathname) + searchOf(url.searchParams, draft);
  return {
    name,
    url: url.origin + (isUsual ? url.pathname.slice(0, -1) : ''),
    settings: {
      read_path: readPath === READ_PATH ? undefined : readPath,
      ...settings,
      ...loginOf(url, draft),
    },
    isStore: !isUsual || Object.keys(headers).some((header) => TENANT_HEADER.test(header)),
  };
}

/** Settings that all the endpoints share go to the group. */
function groupOf(name: string, endpoints: readonly Endpoint[]): Keys {
  const shared = Object.entries(endpoints[0].settings).filter(([key, value]) =>
    endpoints.every(({ settings }) => isDeepStrictEqual(settings[key], value)),
  );
  const replicas = endpoints.map(({ url, settings }) => ({
    url,
    ...settings,
    ...Object.fromEntries(shared.map(([key]) => [key, undefined])),
  }));
  return { name, replicas, ...Object.fromEntries(shared) };
}
