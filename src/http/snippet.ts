import { READ_PATH } from '../config/types.ts';

export interface Snippet {
  /** Which Prometheus it is for. */
  readonly title: string;
  readonly yaml: string;
}

/**
 * The `remote_read` block for each kind of reading Prometheus. A separate reader that filters by its
 * external labels gets empty graphs. A replica that does not gets its own series back with those
 * labels, beside the local ones without. The timeout outlasts the default `timeouts.read`, so the
 * gateway's error arrives.
 */
export function remoteReadSnippets(gatewayUrl: string): Snippet[] {
  const block = (filter: string, search = ''): string => `remote_read:
  - url: ${gatewayUrl}${READ_PATH}${search}
    read_recent: true
    filter_external_labels: ${filter}
    remote_timeout: 2m30s`;
  return [
    {
      title: 'In a separate Prometheus, which the gateway does not read from',
      yaml: block('false'),
    },
    {
      title:
        'The same for a Prometheus 3 that evaluates rules. It still evaluates them on nothing while it cannot reach the gateway, which `rules` in the config prevents',
      yaml: block('false', '?on_failure=error'),
    },
    {
      title: 'In a replica that the gateway reads from, to fill its own holes',
      yaml: block('true  # false would count every series twice'),
    },
  ];
}

/** All the blocks, for a terminal. */
export function remoteReadAdvice(gatewayUrl: string): string {
  return remoteReadSnippets(gatewayUrl)
    .map(({ title, yaml }) => `${title}:\n\n${yaml}`)
    .join('\n\n');
}
