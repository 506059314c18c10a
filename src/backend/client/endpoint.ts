import type { Connection } from '../../config/types.ts';
import { makeTarget, type Target } from './target.ts';

/** A server that is no Prometheus, and has one URL to call. `readPath` is its path and query string. */
export function endpointTarget(href: string, connection: Connection): Target {
  const url = new URL(href);
  return {
    ...makeTarget(url, {}, connection),
    name: url.origin + url.pathname,
    readPath: url.pathname + url.search,
    ifPage: undefined,
  };
}
