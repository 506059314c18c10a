import { normalizePrefix, parseAddress } from '../address.ts';
import { READ_PATH } from '../types.ts';
import {
  connectionOf,
  endpointUrlOf,
  headersOf,
  loginOf,
  searchOf,
  unknownAddress,
} from './connection.ts';
import { type Draft, type Keys, PLACEHOLDER, withUniqueNames } from './draft.ts';
import type { Section } from './section.ts';

/** A group for each of promxy's server groups. */
export function fromPromxy(serverGroups: readonly Section[], draft: Draft): Keys {
  draft.notes.push(
    "Unlike promxy, promweave needs remote read on every server, and keeps the servers' external labels. " +
      'Those of a pair must be equal but for a replica label; promweave check shows whether they are.',
  );
  return { groups: withUniqueNames(serverGroups.map((group, i) => groupOf(group, i, draft))) };
}

function groupOf(group: Section, index: number, draft: Draft): Keys {
  const scheme = group.text('scheme')?.toLowerCase() === 'https' ? 'https' : 'http';
  const replicas = [
    ...group.sections('static_configs').flatMap((each) => staticReplicas(each, scheme, draft)),
    ...group.sections('dns_sd_configs').flatMap((each) => dnsReplicas(each, scheme, draft)),
  ];
  const files = group
    .sections('file_sd_configs')
    .flatMap((each) => each.texts('files'))
    .map((file) => draft.path(file));
  const endpoints = group.sections('http_sd_configs').map((each) => httpSdOf(each, draft));
  const kubernetes = kubernetesOf(group.sections('kubernetes_sd_configs'), draft);
  const discovers = files.length + endpoints.length > 0 || kubernetes !== undefined;
  if (replicas.length === 0 && !discovers) {
    const why = `${group.path} has no targets that can be carried over`;
    replicas.push({ url: unknownAddress(why, draft) });
  }
  const readPath =
    normalizePrefix(group.text('remote_read_path') ?? READ_PATH) +
    searchOf(group.pairs('query_params'), draft);
  const client = group.section('http_client');
  group.skip('remote_read');
  return {
    name: group.text('name') ?? `group-${index + 1}`,
    replicas,
    files,
    http_sd: endpoints,
    kubernetes,
    scheme: discovers && scheme === 'https' ? scheme : undefined,
    labels: Object.fromEntries(group.pairs('labels')),
    optional: [group.flag('ignore_error'), group.flag('downgrade_error')].find(Boolean),
    ...rangeOf(group, draft),
    path_prefix: group.text('path_prefix'),
    read_path: readPath === READ_PATH ? undefined : readPath,
    ...connectionOf(client, draft),
    headers: {
      ...headersOf(client.section('http_headers'), draft),
      ...headersOf(group.section('http_headers'), draft),
    },
  };
}

function staticReplicas(config: Section, scheme: string, draft: Draft): Keys[] {
  const labels = config.pairs('labels');
  const special = Object.fromEntries(labels);
  return config.texts('targets').map((target, i) => {
    const url = parseAddress(target, special.__scheme__ ?? scheme)?.url;
    if (!url)
      return { url: unknownAddress(`${config.path}.targets[${i}] is not an address`, draft) };
    return {
      url: url.origin + normalizePrefix(special.__path_prefix__ ?? url.pathname),
      labels: Object.fromEntries(labels.filter(([name]) => !name.startsWith('__'))),
      ...loginOf(url, draft),
    };
  });
}

function dnsReplicas(config: Section, scheme: string, draft: Draft): Keys[] {
  const type = config.text('type')?.toUpperCase() ?? 'SRV';
  const port = config.text('port');
  return config.texts('names').map((name) => {
    const url =
      type === 'SRV' ? `dnssrv+${scheme}://${name}` : `dns+${scheme}://${name}:${port ?? 9090}`;
    if (/^(SRV|A|AAAA)$/.test(type) && parseAddress(url)) return { url };
    return { url: unknownAddress(`${config.path} has no name of type SRV, A or AAAA`, draft) };
  });
}

function rangeOf(group: Section, draft: Draft): Keys {
  const [relative, absolute] = [
    group.section('relative_time_range'),
    group.section('absolute_time_range'),
  ];
  const bound = (key: string): string | undefined => {
    const [offset, time] = [relative.text(key), absolute.text(key)];
    if (offset && time)
      draft.notes.push(`${absolute.path}.${key} is left out: a group has one bound on each side.`);
    return offset ? offset.replace(/^(?![+-])/, '+') : time;
  };
  // promweave always cuts a query to the group's range.
  for (const range of [relative, absolute]) range.skip('truncate');
  return { min_time: bound('start'), max_time: bound('end') };
}

function endpointOf(config: Section, urlKey: string, draft: Draft): Keys {
  const url = URL.parse(config.text(urlKey) ?? '');
  return {
    url: endpointUrlOf(config, urlKey, draft),
    ...connectionOf(config, draft),
    ...(url && loginOf(url, draft)),
    headers: headersOf(config.section('http_headers'), draft),
  };
}

function httpSdOf(config: Section, draft: Draft): Keys {
  return { ...endpointOf(config, 'url', draft), refresh_interval: config.text('refresh_interval') };
}

/** A group has one `kubernetes` section, so only the first entry for pods carries over. */
function kubernetesOf(configs: readonly Section[], draft: Draft): Keys | undefined {
  const pods = configs.find((config) => config.text('role') === 'pod');
  for (const other of configs.filter((config) => config !== pods)) {
    other.skip(...other.keys);
    draft.notes.push(
      `No equivalent: ${other.path}; a group's kubernetes section finds pods, by one selector.`,
    );
  }
  if (!pods) return undefined;
  const selector = pods
    .sections('selectors')
    .filter((each) => each.text('role') === 'pod')
    .flatMap((each) => each.text('label') ?? [])
    .join(',');
  // Relabelling usually picks the pods. Without it, the group's credentials would go to all of them.
  if (!selector)
    draft.notes.push(`${pods.path} has no label selector: set kubernetes.selector to your pods'.`);
  draft.notes.push(
    'Pods are read on their port named web or http-web; for another, set kubernetes.port.',
  );
  return {
    namespaces: pods.section('namespaces').texts('names'),
    selector: selector || `app.kubernetes.io/name=${PLACEHOLDER}`,
    api_server: pods.text('api_server') ? endpointOf(pods, 'api_server', draft) : undefined,
  };
}
