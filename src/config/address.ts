import { type Address, READ_PATH } from './types.ts';

/** A server's address as people type it: the scheme is optional, and so is the read path. */
export function parseAddress(text: string, scheme = 'http'): Address | undefined {
  const [, lookup, rest] = /^(?:(dns|dnssrv)\+)?(.*)$/s.exec(text.trim()) ?? [];
  if (/\s/.test(rest) || /^(https?:(?!\/\/)|https?\/\/|\/|\w+\+)/i.test(rest)) return undefined;
  const url = URL.parse(rest.includes('://') ? rest : `${scheme}://${rest}`);
  if (!url || !/^https?:$/.test(url.protocol) || url.hash !== '') return undefined;
  // Two addresses run together, or a password with a bare / or ?, whose rest would show as a path.
  const hasStrayAt = url.pathname.includes('@') || /^[^=]*@/.test(url.search);
  if (!/^([\w.-]+|\[.+\])$/.test(url.hostname) || hasStrayAt) return undefined;
  const path = url.pathname.replace(/\/+$/, '');
  url.pathname = path.endsWith(READ_PATH) ? path.slice(0, -READ_PATH.length) : path;
  return { lookup: lookup === 'dns' || lookup === 'dnssrv' ? lookup : 'none', url };
}

/** `/a/b` or '', however the slashes were typed. */
export function normalizePrefix(prefix: string): string {
  const bare = prefix.split('/').filter(Boolean).join('/');
  return bare === '' ? '' : `/${bare}`;
}
