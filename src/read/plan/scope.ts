import type { Fleet } from '../../fleet/fleet.ts';
import type { Group } from '../../fleet/group.ts';
import { type Labels, labelValue } from '../../model/labels.ts';
import { type Matcher, matches } from '../../model/matchers.ts';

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

/** Checked on each series: a backend could be careless with matchers, and a gateway may ignore some. */
export function isInScope(labels: Labels, { matchers }: Scope): boolean {
  return matchers.every((matcher) => matches(matcher, labelValue(labels, matcher.name)));
}
