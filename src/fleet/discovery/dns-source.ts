import { isIP } from 'node:net';
import { makeTarget, type Target } from '../../backend/client/target.ts';
import type { Config, GroupConfig, ReplicaConfig } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import { type Resolved, resolveAddress } from './dns.ts';
import type { Source } from './source.ts';

/** The servers behind a `dns+` or `dnssrv+` address. */
export class DnsSource implements Source {
  readonly name: string;
  readonly everyMs: number;
  targets: readonly Target[] | undefined;
  error: string | undefined;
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
    this.name = `${replica.url.lookup}+${makeTarget(replica.url.url, group, replica).name}`;
    this.everyMs = config.discovery.refresh_interval;
    this.#group = group;
    this.#replica = replica;
    this.#servers = config.discovery.dns_servers;
    const same = earlier.find(({ name }) => name === this.name);
    if (same instanceof DnsSource && same.#found) this.#adopt(same.#found);
  }

  get isIncomplete(): boolean {
    return !this.targets;
  }

  async update(): Promise<void> {
    try {
      this.#adopt(await resolveAddress(this.#replica.url, this.#servers));
      this.error = undefined;
    } catch (error) {
      this.error = messageOf(error);
    }
  }

  #adopt(found: readonly Resolved[]): void {
    const replica = this.#replica;
    this.#found = found;
    this.targets = found.map(({ url: { hostname, port }, serverName }) => {
      const url = Object.assign(new URL(replica.url.url), { hostname, port });
      const fallback =
        this.#group.tls_config?.server_name ?? (isIP(serverName) ? undefined : serverName);
      const target = makeTarget(url, this.#group, {
        ...replica,
        tls_config: { server_name: fallback, ...replica.tls_config },
      });
      // An ingress or a virtual host goes by the name.
      return { ...target, host: Object.assign(new URL(url), { hostname: serverName }).host };
    });
  }
}
