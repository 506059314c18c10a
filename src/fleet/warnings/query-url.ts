import { HttpClient } from '../../backend/client/http-client.ts';
import { makeTarget } from '../../backend/client/target.ts';
import { asBackendError, refusesCredentials } from '../../backend/errors.ts';
import type { ReplicaConfig } from '../../config/types.ts';
import { GATEWAY_HEADER, type RemoteRead, remoteReadsIn, stringAt } from '../identity.ts';

export interface QueryUrlResult {
  readonly name: string;
  /** Why it answers no query. */
  readonly error?: string;
  /** Why its answers would lack the gateway's data. */
  readonly flaw?: string;
}

/** Sends `query_url` a query that reads no data, and looks at its `remote_read` settings. */
export async function tryQueryUrl(
  queryUrl: ReplicaConfig,
  forwardedHeaders: readonly string[],
  timeoutMs: number,
): Promise<QueryUrlResult> {
  const client = new HttpClient(makeTarget(queryUrl.url.url, {}, queryUrl));
  const { name } = client.target;
  try {
    await client.locateApi({ timeoutMs });
    await client.api('query?query=1', { timeoutMs });
    const config = await client.api('status/config', { timeoutMs }).catch(() => undefined);
    const yaml = config && !config.headers[GATEWAY_HEADER] ? stringAt(config, 'yaml') : undefined;
    return { name, flaw: yaml ? flawIn(remoteReadsIn(yaml)) : undefined };
  } catch (error) {
    // The credentials may be in a header that only a client's query has.
    if (refusesCredentials(error) && forwardedHeaders.length > 0) return { name };
    return { name, error: asBackendError(error).message };
  } finally {
    client.close();
  }
}

function flawIn(remoteReads: readonly RemoteRead[]): string | undefined {
  if (remoteReads.length === 0)
    return 'has no remote_read, so PromQL queries see only its own data. Point it at this gateway.';
  if (!remoteReads.some(({ readsRecent }) => readsRecent))
    return 'lacks read_recent: true in its remote_read, so PromQL queries miss recent data.';
  return undefined;
}
