import { makeTarget } from '../../backend/client/target.ts';
import type { GroupConfig, ReplicaConfig } from '../../config/types.ts';
import type { Source } from './source.ts';

/** One server, whose address is written in the config. */
export function staticSource(group: GroupConfig, replica: ReplicaConfig): Source {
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
