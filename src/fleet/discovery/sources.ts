import type { Config, GroupConfig } from '../../config/types.ts';
import { DnsSource } from './dns-source.ts';
import { FileSource } from './file-source.ts';
import { HttpSource } from './http-source.ts';
import { podSources } from './kubernetes/pod-source.ts';
import type { Source } from './source.ts';
import { staticSource } from './static-source.ts';

/**
 * A group's sources, in the order of the config. `earlier` are those from before a reload, whose
 * last good lists carry over. A new kind of discovery implements `Source` in a file of its own,
 * and is added here.
 */
export function sourcesOf(
  group: GroupConfig,
  config: Config,
  earlier: readonly Source[],
): Source[] {
  return [
    ...group.replicas.map((replica) =>
      replica.url.lookup === 'none'
        ? staticSource(group, replica)
        : new DnsSource(group, replica, config, earlier),
    ),
    ...group.files.map((pattern) => new FileSource(group, pattern, earlier)),
    ...(group.http_sd ?? []).map((sd) => new HttpSource(group, sd, config, earlier)),
    ...podSources(group, config, earlier),
  ];
}
