import { replicaLabelsOf } from '../../config/types.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import type { Group } from '../../fleet/group.ts';
import { type Labels, labelValue } from '../../model/labels.ts';
import { type Matcher, matches } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';

/** A query with its matchers sorted by purpose. */
export interface ResolvedQuery {
  /** Has only the matchers that select series, with the scope's added. */
  readonly query: Query;
  readonly dedup: boolean;
  /** Matchers on replica labels, which pick the leader. */
  readonly leaderMatchers: readonly Matcher[];
  /** Labels that a calling Prometheus strips from the answer, and that so have no part in its order. */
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
  const caller = backends.find(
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
    stripped: [...(caller?.identity?.external.keys() ?? [])].filter(
      (name) => !replicaLabels.includes(name),
    ),
  };
}

/** What a client may see. */
export interface Scope {
  /** The groups that it may read. Unset means all. */
  readonly groups?: readonly string[];
  /** Added to every query; nothing that the client sends can lift them. */
  readonly matchers: readonly Matcher[];
}

export const FULL_SCOPE: Scope = { matchers: [] };

export function groupsIn(fleet: Fleet, scope: Scope): readonly Group[] {
  return fleet.groups.filter(({ config }) => scope.groups?.includes(config.name) ?? true);
}

export function isInScope(labels: Labels, { matchers }: Scope): boolean {
  return matchers.every((matcher) => matches(matcher, labelValue(labels, matcher.name)));
}
