import { makeTarget } from '../../backend/client/target.ts';
import type { Config, GroupConfig } from '../../config/types.ts';
import { DnsSource } from './dns.ts';
import { FileSource } from './file-sd.ts';
import { HttpSource } from './http-sd.ts';
import { podSources } from './kubernetes/pod-source.ts';
import { Source } from './source.ts';

/**
 * A group's sources, in the order of the config. `earlier` are those from before a reload, whose
 * last good lists carry over. A new kind of discovery extends `Source` in a file of its own,
 * and is added here.
 */
export function sourcesOf(
  group: GroupConfig,
  config: Config,
  earlier: readonly Source[],
): Source[] {
  return [
    ...group.replicas.map((replica) => {
      if (replica.url.lookup !== 'none') return new DnsSource(group, replica, config, earlier);
      const target = makeTarget(replica.url.url, group, replica);
      return new Source(target.name, Infinity, [target]);
    }),
    ...group.files.map((pattern) => new FileSource(group, pattern, earlier)),
    ...(group.http_sd ?? []).map((sd) => new HttpSource(group, sd, config, earlier)),
    ...podSources(group, config, earlier),
  ];
}
