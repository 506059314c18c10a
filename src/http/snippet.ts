import { READ_PATH } from '../config/types.ts';

/** What a reading Prometheus needs. Leaving out either setting is the usual cause of empty graphs. */
export function remoteReadBlock(gatewayUrl: string): string {
  return `remote_read:
  - url: ${gatewayUrl}${READ_PATH}
    read_recent: true
    filter_external_labels: false`;
}
