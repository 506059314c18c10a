import { NODATA } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIPv6 } from 'node:net';
import type { Address } from '../../config/types.ts';

/** A server behind a DNS name, and the name that its certificate should have. */
export interface Resolved {
  readonly url: URL;
  readonly serverName: string;
}

/** Looks up a `dns+` or `dnssrv+` address. Finding nothing is an error. */
export async function resolveAddress(
  address: Address,
  servers?: readonly string[],
): Promise<Resolved[]> {
  const resolver = new Resolver({ timeout: 2000, tries: 2 });
  if (servers) resolver.setServers(servers);
  const at = (host: string, port: string, serverName: string): Resolved => {
    const url = new URL(address.url);
    url.hostname = isIPv6(host) ? `[${host}]` : host;
    url.port = port;
    return { url, serverName };
  };
  const hostsOf = (name: string): Promise<string[]> =>
    servers ? resolveHosts(resolver, name) : systemLookup(name);

  const { hostname, port } = address.url;
  let found: Resolved[];
  if (address.lookup === 'dns')
    found = (await hostsOf(hostname)).map((host) => at(host, port, hostname));
  else {
    const records = await resolveSrv(resolver, hostname, servers ? [] : await searchDomains());
    const each = records.map(async (record) => {
      // A pod's name outlives its address, so keep it wherever the system can resolve it.
      const [host] = servers ? await hostsOf(record.name) : [record.name];
      return at(host, String(record.port), record.name);
    });
    found = await Promise.all(each);
  }
  if (found.length === 0) throw new Error(`${hostname} has no records`);
  return found;
}

/** Falls back to IPv6 only if there is no A record. After an error, the servers would seem to move. */
function resolveHosts(resolver: Resolver, name: string): Promise<string[]> {
  return resolver.resolve4(name).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== NODATA) throw error;
    return resolver.resolve6(name);
  });
}

/** One family only, or a dual-stack pod would count as two replicas. */
async function systemLookup(name: string): Promise<string[]> {
  const all = await lookup(name, { all: true });
  const v4 = all.filter(({ family }) => family === 4);
  return (v4.length > 0 ? v4 : all).map(({ address }) => address);
}

/** Node's resolver ignores the search path, on which names such as `x.monitoring.svc` rely. */
async function resolveSrv(
  resolver: Resolver,
  name: string,
  domains: readonly string[],
): Promise<{ name: string; port: number }[]> {
  try {
    return await resolver.resolveSrv(name);
  } catch (error) {
    for (const domain of name.endsWith('.') ? [] : domains) {
      const records = await resolver.resolveSrv(`${name}.${domain}`).catch(() => []);
      if (records.length > 0) return records;
    }
    throw error;
  }
}

async function searchDomains(): Promise<string[]> {
  const text = await readFile('/etc/resolv.conf', 'utf8').catch(() => '');
  return /^search\s+(.+)$/m.exec(text)?.[1].trim().split(/\s+/) ?? [];
}
