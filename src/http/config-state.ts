import { HttpClient } from '../backend/client/http-client.ts';
import { makeTarget } from '../backend/client/target.ts';
import type { Config } from '../config/types.ts';
import { compileTrustedProxies, type IsTrusted } from './access/caller.ts';

/** What the routes build from one configuration. A reload closes it and builds another. */
export class ConfigState {
  readonly isTrustedProxy: IsTrusted;
  /** The client for `query_url`, if that is set. */
  readonly queryClient: HttpClient | undefined;

  constructor({ trusted_proxies, query_url }: Config) {
    this.isTrustedProxy = compileTrustedProxies(trusted_proxies);
    this.queryClient = query_url && new HttpClient(makeTarget(query_url.url.url, {}, query_url));
  }

  /** Closes idle connections now, and the others as their requests end. */
  close(): void {
    this.queryClient?.close();
  }
}
