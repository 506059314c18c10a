// Prometheus's service discovery settings, which promxy shares, as a group's sources.
import { connectionOf, endpointUrlOf, headersOf, loginOf } from './connection.ts';
import { type Draft, type Keys, PLACEHOLDER } from './draft.ts';
import type { Section } from './section.ts';

function endpointOf(config: Section, urlKey: string, draft: Draft): Keys {
  const url = URL.parse(config.text(urlKey) ?? '');
  return {
    url: endpointUrlOf(config, urlKey, draft),
    ...connectionOf(config, draft),
    ...(url && loginOf(url, draft)),
    headers: headersOf(config.section('http_headers'), draft),
  };
}

export function httpSdOf(config: Section, draft: Draft): Keys {
  return { ...endpointOf(config, 'url', draft), refresh_interval: config.text('refresh_interval') };
}

/** A group has one `kubernetes` section, so only the first entry for pods carries over. */
export function kubernetesOf(configs: readonly Section[], draft: Draft): Keys | undefined {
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
  draft.notes.push('Pods are read on their port named web; for another, set kubernetes.port.');
  return {
    namespaces: pods.section('namespaces').texts('names'),
    selector: selector || `app.kubernetes.io/name=${PLACEHOLDER}`,
    api_server: pods.text('api_server') ? endpointOf(pods, 'api_server', draft) : undefined,
  };
}
