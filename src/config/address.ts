import { type Address, READ_PATH } from './types.ts';

const API_ROUTE =
  /\/api\/v1\/(query(_range|_exemplars)?|series|labels|label\/[^/]+\/values|metadata|targets(\/metadata)?|rules|alerts|alertmanagers|status\/\w+|write)$/;
/** The pages of Prometheus 2 and 3, and the root of its API. Each could also be a route prefix. */
const PAGE =
  /(\/classic|\/new)?\/(graph|query|alerts|targets|rules|status|config|flags|tsdb-status|(service|alertmanager)-discovery|metrics|-\/(healthy|ready)|api\/v1)$/;
/** The query page keeps each panel's settings in parameters such as `g0.expr`. */
const PANEL_PARAMETER = /[?&]g\d+\.\w+=/;

/**
 * A server's address as people type it, or paste it from a browser. The scheme is optional, and
 * what is plainly a route or a page is taken off. `urlWithoutPage` handles an ambiguous path.
 */
export function parseAddress(text: string, scheme = 'http'): Address | undefined {
  const [, lookup, rest] = /^(?:(dns|dnssrv)\+)?(.*)$/s.exec(text.trim()) ?? [];
  if (/^[^?#]*\s|^(https?:(?!\/\/)|https?\/\/|\/|\w+\+)/i.test(rest)) return undefined;
  const url = URL.parse(/^[^?#]*:\/\//.test(rest) ? rest : `${scheme}://${rest}`);
  if (!url || !/^https?:$/.test(url.protocol) || !/^([\w.-]+|\[.+\])$/.test(url.hostname))
    return undefined;
  // Two addresses run together, or a password with a bare /, ? or #, whose rest would be shown.
  if (url.pathname.includes('@') || /^[^=]*@/.test(url.search || url.hash)) return undefined;
  const path = url.pathname.replace(/\/+$/, '');
  const isPage = PANEL_PARAMETER.test(url.search) || (url.hash !== '' && PAGE.test(path));
  if (path.endsWith(READ_PATH)) url.pathname = `${path.slice(0, -READ_PATH.length)}/`;
  else if (isPage || API_ROUTE.test(path)) {
    url.pathname = `${path.replace(API_ROUTE.test(path) ? API_ROUTE : PAGE, '')}/`;
    url.search = '';
  } else url.pathname = path;
  if (/\s/.test(rest) && url.search !== '') return undefined;
  url.hash = '';
  return { lookup: lookup === 'dns' || lookup === 'dnssrv' ? lookup : 'none', url };
}

/**
 * The server's URL if the path of a parsed address is one of its pages. Only the server can tell:
 * `/graph` is a page of most, and the route prefix of a few.
 */
export function urlWithoutPage(url: URL): URL | undefined {
  if (!PAGE.test(url.pathname)) return undefined;
  // Of the parameters, only this one means something to a read.
  const dedup = url.searchParams.get('dedup');
  return Object.assign(new URL(url), {
    pathname: `${url.pathname.replace(PAGE, '')}/`,
    search: dedup ? new URLSearchParams({ dedup }).toString() : '',
  });
}

/** `/a/b` or '', however the slashes were typed. */
export function normalizePrefix(prefix: string): string {
  const bare = prefix.split('/').filter(Boolean).join('/');
  return bare === '' ? '' : `/${bare}`;
}
