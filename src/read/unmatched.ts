// Tells a person which matcher of a selector found nothing, and what exists in its place.

import { distance } from 'fastest-levenshtein';
import { shorten } from '../model/format.ts';
import { formatName, METRIC_NAME } from '../model/labels.ts';
import { formatMatcher, formatSelector, type Matcher, matches } from '../model/matchers.ts';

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
