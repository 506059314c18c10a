import { isIP } from 'node:net';
import { makeTarget, type Target } from '../../backend/client/target.ts';
import type { Config, GroupConfig, ReplicaConfig } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import { type Resolved, resolveAddress } from './dns.ts';
import { FileTargets } from './file-sd.ts';

const READ_FILES_EVERY_MS = 1000;

/** One entry of a group's `replicas` or `files`, and the servers that it stands for now. */
export interface Source {
  /** The same for the same entry in another version of the config. Holds no secret. */
  readonly name: string;
  /** Unset until the first look-up that works. A failed one leaves the last good list. */
  targets: readonly Target[] | undefined;
  /** Why the last look-up failed. */
  error: string | undefined;
  /** It may stand for servers that nobody has heard of, as no look-up has worked in full. */
  readonly isIncomplete: boolean;
  readonly everyMs: number;
  update(): Promise<void>;
}

export function sourcesOf(
  group: GroupConfig,
  config: Config,
  earlier: readonly Source[],
): Source[] {
  return [
    ...group.replicas.map((replica) =>
      replica.url.lookup === 'none'
        ? fixedSource(group, replica)
        : new DnsSource(group, replica, config, earlier),
    ),
    ...group.files.map((pattern) => new FileSource(group, pattern, earlier)),
  ];
}

function fixedSource(group: GroupConfig, replica: ReplicaConfig): Source {
  const target = makeTarget(replica.url.url, group, replica);
  return {
    name: target.name,
    targets: [target],
    error: undefined,
    isIncomplete: false,
    everyMs: Infinity,
    update: async () => {},
  };
}

class DnsSource implements Source {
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
      return makeTarget(url, this.#group, {
        ...replica,
        tls_config: { server_name: fallback, ...replica.tls_config },
      });
    });
  }
}

class FileSource implements Source {
  readonly name: string;
  readonly everyMs = READ_FILES_EVERY_MS;
  targets: readonly Target[] | undefined;
  error: string | undefined;
  readonly #group: GroupConfig;
  readonly #files: FileTargets;

  constructor(group: GroupConfig, pattern: string, earlier: readonly Source[]) {
    const same = earlier.find(({ name }) => name === pattern);
    this.name = pattern;
    this.#group = group;
    this.#files = new FileTargets(
      pattern,
      group.scheme,
      same instanceof FileSource ? same.#files : undefined,
    );
    this.#adopt();
  }

  get isIncomplete(): boolean {
    return !this.#files.wasWhole;
  }

  async update(): Promise<void> {
    this.error = (await this.#files.read()).errors.join('; ') || undefined;
    this.#adopt();
  }

  #adopt(): void {
    const { targets } = this.#files;
    if (targets.length === 0 && this.isIncomplete) return;
    this.targets = targets.map(({ url, labels }) => makeTarget(url, this.#group, { labels }));
  }
}
