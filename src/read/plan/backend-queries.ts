import { RE2JS } from 're2js';
import type { BackendQuery } from '../../backend/stream/backend-stream.ts';
import type { LabelRule } from '../../backend/stream/external-label-filter.ts';
import type { Backend } from '../../fleet/backend.ts';
import { HOP_LABEL } from '../../fleet/fleet.ts';
import { type LabelMap, METRIC_NAME, orderWithout } from '../../model/labels.ts';
import { type Matcher, matches, type Predicate } from '../../model/matchers.ts';
import { intersect, type TimeRange } from '../../model/time.ts';
import type { ResolvedQuery } from './resolved-query.ts';

/** Each split doubles the requests; past this many, the answer is sorted in memory. */
const MAX_SPLITS = 2;
/** InfluxDB turns bounds into int64 nanoseconds, which overflow beyond these. */
const NANOSECOND_RANGE: TimeRange = { startMs: -9_223_372_036_854, endMs: 9_223_372_036_854 };
export const ANY_METRIC: Matcher = { name: METRIC_NAME, op: '=~', value: '.+' };

/** Whether the label goes out with its external value on series that have none of their own. */
export function keepsExternal({ remove, value }: Pick<LabelRule, 'remove' | 'value'>): boolean {
  return remove === 'never' && value !== '';
}

function acceptor(matchers: readonly Matcher[], name: string): Predicate {
  const own = matchers.filter((matcher) => matcher.name === name);
  return (value) => own.every((matcher) => matches(matcher, value));
}

/**
 * The label by which the matchers rule out servers with these external labels, if there is one.
 * Stored values count too, as a series' own label wins; `stored` gives nothing where it cannot tell.
 */
export function findMismatch(
  labels: LabelMap,
  matchers: readonly Matcher[],
  stored: (name: string) => readonly string[] | undefined,
): string | undefined {
  return matchers.find(({ name }) => {
    const value = labels.get(name);
    if (value === undefined) return false;
    const accepts = acceptor(matchers, name);
    return !accepts(value) && stored(name)?.some(accepts) === false;
  })?.name;
}

/** A backend's external labels as its series go out: a removed one has the value ''. */
export function shownLabels(backend: Backend, dedup: boolean): LabelMap {
  if (!dedup) return backend.labels;
  return new Map(
    [...backend.labels.keys()].map((name) => [name, backend.setLabels.get(name) ?? '']),
  );
}

/** The requests that together give one backend's answer. Nearly always there is one. */
export function backendQueriesFor(
  backend: Backend,
  resolved: ResolvedQuery,
  range: TimeRange,
): BackendQuery[] {
  const kind = backend.identity?.kind;
  const { matchers } = resolved.query;
  const edits = backend.edits(resolved.dedup);
  const rules = edits.list.map((edit) => ruleOf(edit, matchers));
  // The backend's index knows nothing of external labels, so their matchers are decided here.
  const external = rules.filter(keepsExternal);
  const sent = matchers.filter(
    ({ name }) => name !== HOP_LABEL && !external.some((rule) => rule.name === name),
  );
  const hops =
    kind === 'other' ? [] : [...matchers.filter(({ name }) => name === HOP_LABEL), backend.env.hop];

  // Series with a label of an external name are in order among themselves, and so are the rest.
  const ownOnly = external.filter(({ accepts, value }) => !accepts(value));
  const mixed = external.filter(
    (rule) => !ownOnly.includes(rule) && backend.storedValues(rule.name).length > 0,
  );
  const split = mixed.length <= MAX_SPLITS ? mixed : [];
  let parts = [
    [
      ...(sent.length > 0 ? sent : [ANY_METRIC]),
      ...ownOnly.flatMap((rule) => selectOwn(rule, matchers)),
    ],
  ];
  for (const rule of split) {
    const without: Matcher = { name: rule.name, op: '=', value: '' };
    parts = parts.flatMap((part) => [
      [...part, without],
      [...part, ...selectOwn(rule, matchers)],
    ]);
  }

  const removesStored = rules.some(({ name, value, remove }) =>
    backend
      .storedValues(name)
      .some((own) => remove === 'always' || (remove === 'external' && own === value)),
  );
  const stripsStored = resolved.stripped.some((name) => backend.storedValues(name).length > 0);
  const sortAll = backend.needsSorting || split !== mixed || removesStored || stripsStored;
  const settled = rules.map((rule) =>
    ownOnly.includes(rule) || split.includes(rule) ? { ...rule, ownDisturbs: false } : rule,
  );
  return parts.map((part) => ({
    query: {
      range: kind === 'other' ? intersect(range, NANOSECOND_RANGE) : range,
      matchers: [...part, ...hops],
      hints: resolved.query.hints,
    },
    rules: settled,
    edits: edits.encoded,
    order: orderWithout(resolved.stripped),
    sortAll,
    dedup: resolved.dedup,
  }));
}

function ruleOf(
  { name, value, served, remove }: Omit<LabelRule, 'accepts' | 'ownDisturbs'>,
  matchers: readonly Matcher[],
): LabelRule {
  return {
    name,
    value,
    served,
    remove,
    // Matchers on other labels are the backend's: to a gateway, one may be picking a leader.
    accepts: value === '' ? () => true : acceptor(matchers, name),
    ownDisturbs: remove === 'always' || keepsExternal({ remove, value }),
  };
}

/** Matchers for the series that have their own value of the label, and that the query wants. */
function selectOwn({ name, value }: LabelRule, matchers: readonly Matcher[]): Matcher[] {
  const own = matchers
    .filter((matcher) => matcher.name === name)
    // Prometheus would take equality with its external value to mean "without the label".
    .map(
      (matcher): Matcher =>
        matcher.op === '=' && matcher.value === value
          ? { name, op: '=~', value: RE2JS.quote(value) }
          : matcher,
    );
  return [...own, { name, op: '!=', value: '' }];
}
