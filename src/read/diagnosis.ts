import { distance } from 'fastest-levenshtein';
import type { Backend } from '../fleet/backend.ts';
import { HOP_LABEL } from '../fleet/fleet.ts';
import { shorten } from '../model/format.ts';
import { formatName, METRIC_NAME } from '../model/labels.ts';
import { formatMatcher, formatSelector, type Matcher, matches } from '../model/matchers.ts';
import type { Plan } from './plan/plan.ts';

const READER_ADVICE =
  " If it is one of the reader's own external labels, set filter_external_labels: false in its " +
  'remote_read block, or list the label under ignore_matchers.';

/**
 * The likely cause of an empty answer, where one stands out. A selector
 * that was typed into Explain has no reader to advise on.
 */
export function diagnoseEmpty(
  { resolved, sets, prunedSets, prunedBackends }: Plan,
  isTyped: boolean,
): string | undefined {
  const advice = isTyped ? '' : READER_ADVICE;
  const queried = sets.flatMap(({ replicas }) => replicas.map(({ backend }) => backend));
  const backends = queried.length > 0 ? queried : prunedBackends;
  const lacks = (backend: Backend, name: string): boolean =>
    !backend.labels.has(name) && backend.identity?.stored?.names?.has(name) === false;
  const suspects = resolved.query.matchers.filter(
    (matcher) =>
      matcher.op === '=' &&
      matcher.value !== '' &&
      ![METRIC_NAME, HOP_LABEL].includes(matcher.name),
  );
  const list = (matchers: typeof suspects): string =>
    shorten(matchers.map(formatMatcher).join(', '), 200);

  if (backends.length > 0) {
    const unknown = suspects.filter(({ name }) =>
      backends.every((backend) => lacks(backend, name)),
    );
    if (unknown.length > 0)
      return `No backend has a label for the matcher ${list(unknown)}.${advice}`;
    const foreign = suspects.filter((matcher) =>
      backends.every(
        ({ labels }) =>
          labels.has(matcher.name) && !matches(matcher, labels.get(matcher.name) ?? ''),
      ),
    );
    if (foreign.length > 0) {
      const [{ name, value }] = foreign;
      const values = new Set(backends.map(({ labels }) => labels.get(name) ?? ''));
      const known = `Values of ${formatName(name)}: ${listNearest([...values], value)}.`;
      return `No backend has the external label ${list(foreign)}. ${known}${advice}`;
    }
  }
  if (sets.length === 0 && prunedSets.length > 0)
    return `No set was asked: ${prunedSets[0].name} was pruned as ${prunedSets[0].reason}.`;
  // Without a label API there is no telling, but a reader puts its external labels last.
  const last = suspects.at(-1);
  if (
    last &&
    backends.every(({ identity, labels }) => !identity?.stored?.names && !labels.has(last.name))
  ) {
    return `The matcher ${list([last])} may be the cause.${advice}`;
  }
  return undefined;
}

// Tells a person which matcher of a selector found nothing, and what exists in its place.

/** For all the lookups of one selector together. */
export const LOOKUP_TIMEOUT_MS = 5000;
export const LACKS_GROUPS = 'An optional group is missing, and may have more.';
const MAX_TRIED_MATCHERS = 10;
const MAX_COMPARED = 10_000;
const MAX_LISTED = 10;
const MAX_TEXT_LENGTH = 100;

/**
 * The values of a label, or without a name the label names, of the series in the query's range
 * that the matchers select. It may stop once it has more than `limit`.
 */
export type LabelLookup = (
  name: string | undefined,
  matchers: readonly Matcher[],
  limit: number,
) => Promise<readonly string[]>;

/**
 * Adds one matcher at a time until no series is left. For `up{job="node", dc="nope"}` it finds that
 * `up{job="node"}` has series, and lists their values of dc. Gives undefined if none is to blame.
 */
export async function findUnmatched(
  matchers: readonly Matcher[],
  lookup: LabelLookup,
): Promise<string | undefined> {
  // The narrowest go first, which keeps the lookups cheap.
  const rank = (matcher: Matcher): number =>
    2 * Number(matches(matcher, '')) + Number(matcher.name !== METRIC_NAME);
  const sound: Matcher[] = [];
  for (const matcher of matchers.toSorted((a, b) => rank(a) - rank(b))) {
    if (sound.length === MAX_TRIED_MATCHERS) break;
    const found = await lookup(METRIC_NAME, [...sound, matcher], 1);
    if (found.length === 0) return describeUnmatched(matcher, sound, lookup);
    sound.push(matcher);
  }
  return undefined;
}

async function describeUnmatched(
  matcher: Matcher,
  sound: readonly Matcher[],
  lookup: LabelLookup,
): Promise<string> {
  const label = formatName(shorten(matcher.name, MAX_TEXT_LENGTH));
  const none = `No series${sound.length > 0 ? ` of ${describeSelector(sound)}` : ''}`;
  const values = await lookup(matcher.name, sound, MAX_COMPARED);
  if (values.length === 0) {
    const names = await lookup(undefined, sound, MAX_COMPARED);
    if (names.length === 0) return 'There are no series at all in this range.';
    const others = names.filter((name) => name !== METRIC_NAME);
    const known = others.length > 0 ? ` Labels: ${listNearest(others, matcher.name)}.` : '';
    return `${none} has the label ${label}.${known}`;
  }
  const typed = shorten(formatMatcher(matcher), 2 * MAX_TEXT_LENGTH);
  const known = listNearest(values, matcher.value);
  if (matcher.name === METRIC_NAME) return `${none} has ${typed}. Metric names: ${known}.`;
  return `${none} has ${typed}. Values of ${label}: ${known}.`;
}

function describeSelector(matchers: readonly Matcher[]): string {
  const [{ name, op, value }, ...rest] = matchers;
  const hasLeadingName = name === METRIC_NAME && op === '=' && /^[a-z_:][\w:]*$/i.test(value);
  const text = hasLeadingName
    ? value + (rest.length > 0 ? formatSelector(rest) : '')
    : formatSelector(matchers);
  return shorten(text, 2 * MAX_TEXT_LENGTH);
}

export function describeReplicaLabel(name: string, values: readonly string[]): string {
  return (
    `${formatName(name)} is a replica label, with the values ${listNearest(values, '')}. ` +
    'Merged series do not have it, so a matcher on it can at most pick the leader.'
  );
}

/** A few of the texts, in quotes, with those most like `typed` first. */
export function listNearest(texts: readonly string[], typed: string): string {
  const plain = (text: string): string => text.slice(0, MAX_TEXT_LENGTH).toLowerCase();
  const wanted = plain(typed);
  // A text that holds all that was typed is nearer than its extra letters make it.
  const scoreOf = (text: string): number =>
    distance(text, wanted) / (text.includes(wanted) ? MAX_TEXT_LENGTH : 1);
  const listed = texts
    .slice(0, MAX_COMPARED)
    .map((text) => ({ text, score: wanted ? scoreOf(plain(text)) : 0 }))
    .sort((a, b) => a.score - b.score)
    .slice(0, MAX_LISTED)
    .map(({ text }) => JSON.stringify(shorten(text, MAX_TEXT_LENGTH)))
    .join(', ');
  if (texts.length > MAX_COMPARED) return `${listed} and thousands more`;
  return texts.length > MAX_LISTED ? `${listed} and ${texts.length - MAX_LISTED} more` : listed;
}
