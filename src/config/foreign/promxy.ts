import { normalizePrefix, parseAddress } from '../address.ts';
import { READ_PATH } from '../types.ts';
import { connectionOf, headersOf, loginOf, searchOf, unknownAddress } from './connection.ts';
import { httpSdOf, kubernetesOf } from './discovery.ts';
import { type Draft, type Keys, withUniqueNames } from './draft.ts';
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
