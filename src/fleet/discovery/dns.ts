import { NODATA } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP, isIPv6 } from 'node:net';
import { makeTarget } from '../../backend/client/target.ts';
import type { Address, Config, GroupConfig, ReplicaConfig } from '../../config/types.ts';
import { Source } from './source.ts';

/** A server behind a DNS name, and the name that its certificate should have. */
interface Resolved {
  readonly hostname: string;
  readonly port: string;
  readonly serverName: string;
}

/** The servers behind a `dns+` or `dnssrv+` address. */
export class DnsSource extends Source {
  readonly #group: GroupConfig;
  readonly #replica: ReplicaConfig;
  readonly #servers: readonly string[] | undefined;
  #found: readonly Resolved[] | undefined;

  constructor(
    group: GroupConfig,
    replica: ReplicaConfig,
    config: Config,
    earlier: readonly Source[],
  ) {
    const { lookup, url } = replica.url;
    super(`${lookup}+${makeTarget(url, group, replica).name}`, config.discovery.refresh_interval);
    this.#group = group;
    this.#replica = replica;
    this.#servers = config.discovery.dns_servers;
    const same = earlier.find(({ name }) => name === this.name);
    if (same instanceof DnsSource && same.#found) this.#setTargets(same.#found);
  }

  protected override async lookUp(): Promise<void> {
    this.#setTargets(await resolveAddress(this.#replica.url, this.#servers));
  }

  #setTargets(found: readonly Resolved[]): void {
    const replica = this.#replica;
    this.#found = found;
    this.targets = found.map(({ hostname, port, serverName }) => {
      const url = Object.assign(new URL(replica.url.url), { hostname, port });
      const fallback =
        this.#group.tls_config?.server_name ?? (isIP(serverName) ? undefined : serverName);
      const target = makeTarget(url, this.#group, {
        ...replica,
        tls_config: { server_name: fallback, ...replica.tls_config },
      });
      // An ingress or a virtual host routes by the name.
      return { ...target, host: Object.assign(new URL(url), { hostname: serverName }).host };
    });
  }
}

/** Looks up a `dns+` or `dnssrv+` address. Finding nothing is an error. */
async function resolveAddress(address: Address, servers?: readonly string[]): Promise<Resolved[]> {
  const resolver = new Resolver({ timeout: 2000, tries: 2 });
  if (servers) resolver.setServers(servers);
  const at = (host: string, port: string, serverName: string): Resolved => ({
    hostname: isIPv6(host) ? `[${host}]` : host,
    port,
    serverName,
  });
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
