import { READ_PATH } from '../config/types.ts';

/**
 * What a reading Prometheus needs. Leaving out one of the first two settings is the usual cause of
 * empty graphs. The timeout outlasts the default `timeouts.read`, so the gateway's error arrives.
 */
export function remoteReadBlock(gatewayUrl: string): string {
  return `remote_read:
  - url: ${gatewayUrl}${READ_PATH}
    read_recent: true
    filter_external_labels: false
    remote_timeout: 2m30s`;
}
