import { replicaLabelsOf } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import type { Matcher } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { groupsIn, type Scope } from './scope.ts';

/** A query with its matchers sorted by purpose. The "reader" is a Prometheus that sent it. */
export interface ResolvedQuery {
  /** Has only the matchers that select series, with the scope's added. */
  readonly query: Query;
  readonly dedup: boolean;
  /** Matchers on replica labels, which pick the leader. */
  readonly leaderMatchers: readonly Matcher[];
  /** Labels that the reader strips from the answer, and that so have no part in its order. */
  readonly stripped: readonly string[];
}

/** Whether the query is one of this gateway's own, sent back by a backend that reads through it. */
export function isEcho({ matchers }: Query, { env: { hop } }: Pick<Fleet, 'env'>): boolean {
  return matchers.some(
    ({ name, op, value }) => name === hop.name && op === hop.op && value === hop.value,
  );
}

export function namesBackend(matcher: Matcher, backend: Backend): boolean {
  return matcher.op === '=' && backend.labels.get(matcher.name) === matcher.value;
}

export function resolveQuery(
  query: Query,
  fleet: Fleet,
  scope: Scope,
  dedup: boolean,
): ResolvedQuery {
  const { config } = fleet.env;
  const { ignore_matchers: ignored } = config;
  const kept = query.matchers.filter(
    ({ name, op, value }) => !(op === '=' && Object.hasOwn(ignored, name) && ignored[name](value)),
  );
  const replicaLabels = dedup ? replicaLabelsOf(config) : [];
  const candidates = kept.filter(({ name }) => replicaLabels.includes(name));
  const backends =
    candidates.length > 0 ? groupsIn(fleet, scope).flatMap((group) => group.known) : [];
  const leaderMatchers = candidates.filter((matcher) =>
    backends.some((backend) => namesBackend(matcher, backend)),
  );

  // A Prometheus adds all its external labels as matchers, and that is how it is recognised.
  const reader = backends.find(
    (backend) =>
      leaderMatchers.some((matcher) => namesBackend(matcher, backend)) &&
      [...(backend.identity?.external.keys() ?? [])].every((name) =>
        query.matchers.some((matcher) => matcher.name === name && namesBackend(matcher, backend)),
      ),
  );
  return {
    query: {
      ...query,
      matchers: [...kept.filter((matcher) => !leaderMatchers.includes(matcher)), ...scope.matchers],
    },
    dedup,
    leaderMatchers,
    stripped: [...(reader?.identity?.external.keys() ?? [])].filter(
      (name) => !replicaLabels.includes(name),
    ),
  };
}
