import { normalizePrefix } from '../config/address.ts';
import { type GroupConfig, OWN_USER, RULES_GROUP, type RulesConfig } from '../config/types.ts';

/** The gateway's own ruler and those of its peers, as one replica set. Its own leads. */
export function rulersGroup(
  { files, peers }: RulesConfig,
  own: { readonly url: string; readonly password: string } | undefined,
): GroupConfig {
  const local = (own && files.length > 0 ? [own] : []).map(({ url, password }) => ({
    url: { lookup: 'none', url: new URL(url) } as const,
    basic_auth: { username: OWN_USER, password },
  }));
  const others = peers.map((peer) => {
    const url = new URL(peer.url.url);
    url.pathname = `${normalizePrefix(url.pathname) || normalizePrefix(peer.path_prefix ?? '')}/ruler`;
    return { ...peer, url: { ...peer.url, url } };
  });
  const replicas = [...local, ...others];
  // Reads of other series must go on while a ruler restarts.
  return {
    name: RULES_GROUP,
    replicas,
    files: [],
    scheme: 'http',
    optional: true,
    replica_sets: 1,
  };
}
