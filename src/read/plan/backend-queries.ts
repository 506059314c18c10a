import type { BackendQuery } from '../../backend/stream/backend-stream.ts';
import type { Backend } from '../../fleet/backend.ts';
import { HOP_LABEL, METRIC_NAME, orderWithout } from '../../model/labels.ts';
import { isRegex, type Matcher, matches } from '../../model/matchers.ts';
import { intersect, type TimeRange } from '../../model/time.ts';
import type { ResolvedQuery } from './resolved-query.ts';

/** Each split doubles the requests; past this many, the answer is sorted in memory. */
const MAX_SPLITS = 2;
/** InfluxDB turns bounds into int64 nanoseconds, which overflow beyond these. */
export const NANOSECOND_RANGE: TimeRange = {
  startMs: -9_223_372_036_854,
  endMs: 9_223_372_036_854,
};
export const ANY_METRIC: Matcher = { name: METRIC_NAME, op: '=~', value: '.+' };

/**
 * The queries that together give one backend's answer. Nearly always there is one.
 *
 * A backend sorts its series before it adds external labels. So if it has the external label
 * region="eu" and also stores series with their own `region`, `up` is split into `up{region=""}`
 * and `up{region!=""}`, each of which arrives in order.
 */
export function backendQueriesFor(
  backend: Backend,
  resolved: ResolvedQuery,
  range: TimeRange,
): BackendQuery[] {
  const kind = backend.identity?.kind;
  const { matchers } = resolved.query;
  const policy = backend.labelPolicy(resolved.dedup);
  const rules = policy.rulesFor(matchers);
  // The backend's index knows nothing of external labels, so their matchers are decided here.
  const external = rules.filter((rule) => rule.keepsExternal);
  const sent = matchers.filter(
    ({ name }) => name !== HOP_LABEL && !external.some((rule) => rule.name === name),
  );
  const hops = [...matchers.filter(({ name }) => name === HOP_LABEL), backend.env.hop];

  const ownOnly = external.filter((rule) => !rule.acceptsExternal);
  const mixed = external.filter(
    (rule) => !ownOnly.includes(rule) && backend.storedValues(rule.name).length > 0,
  );
  // InfluxDB 1.6 fails on a matcher such as region="" unless the query names one metric.
  const maySplit =
    kind !== 'other' || sent.some(({ name, op }) => name === METRIC_NAME && op === '=');
  const split = mixed.length <= (maySplit ? MAX_SPLITS : 0) ? mixed : [];
  let parts = [
    [...(sent.length > 0 ? sent : [ANY_METRIC]), ...ownOnly.flatMap((rule) => rule.selectOwn())],
  ];
  for (const rule of split) parts = parts.flatMap((part) => rule.split(part));

  // Removing a label that series are stored with changes their order.
  const removesStored = rules.some((rule) =>
    backend.storedValues(rule.name).some((own) => rule.removes(own)),
  );
  const stripsStored = resolved.stripped.some((name) => backend.storedValues(name).length > 0);
  const sortAll = backend.needsSorting || split !== mixed || removesStored || stripsStored;
  const splitRules = rules.map((rule) =>
    ownOnly.includes(rule) || split.includes(rule) ? rule.unmixed() : rule,
  );
  return parts.map((part) => ({
    query: {
      range: kind === 'other' ? intersect(range, NANOSECOND_RANGE) : range,
      matchers: kind === 'other' ? part.map(anchored) : [...part, ...hops],
      hints: resolved.query.hints,
    },
    rules: splitRules,
    edits: policy.edits,
    order: orderWithout(resolved.stripped),
    sortAll,
    dedup: resolved.dedup,
  }));
}

/**
 * InfluxDB 1.x finds a pattern anywhere in a value, and other backends lose nothing by the anchors.
 * `.*` and `.+` need none, and Mimir has shortcuts for them as they are.
 */
function anchored(matcher: Matcher): Matcher {
  if (!isRegex(matcher) || /^\.[*+]$/.test(matcher.value)) return matcher;
  return { ...matcher, value: `^(?:${matcher.value})$` };
}

/** The JSON API refuses a selector whose matchers all take the empty string. */
export function nonEmpty(matchers: readonly Matcher[]): readonly Matcher[] {
  const isEmpty = matchers.every((matcher) => matches(matcher, ''));
  return isEmpty ? [...matchers, ANY_METRIC] : matchers;
}
