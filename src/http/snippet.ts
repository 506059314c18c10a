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
      title: 'In a replica that the gateway reads from, to fill its own holes',
      yaml: block('true  # false would count every series twice'),
    },
    {
      title:
        "In a separate Prometheus 3 that evaluates rules. While it cannot reach the gateway it still evaluates them on no data, which the gateway's own rules do not",
      yaml: block('false', '?on_failure=error&partial_response=false'),
    },
  ];
}

/** All the blocks, for a terminal. */
export function remoteReadAdvice(gatewayUrl: string): string {
  return remoteReadSnippets(gatewayUrl)
    .map(({ title, yaml }) => `${title}:\n\n${yaml}`)
    .join('\n\n');
}
