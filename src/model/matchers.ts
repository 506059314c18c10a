import { RE2JS } from 're2js';
import { BadRequestError, messageOf } from './errors.ts';
import { shorten } from './format.ts';
import { formatName } from './labels.ts';
import { listedValues } from './patterns.ts';

/** In the order of the protocol's numbers for them. */
export const OPERATORS = ['=', '!=', '=~', '!~'] as const;
export type Operator = (typeof OPERATORS)[number];

export interface Matcher {
  readonly name: string;
  readonly op: Operator;
  readonly value: string;
}

export type Predicate = (value: string) => boolean;

export function isRegex({ op }: Matcher): boolean {
  return op === '=~' || op === '!~';
}

/** RE2 syntax in linear time, anchored at both ends; `.` matches a newline, as in Prometheus 3. */
export function compilePattern(pattern: string): Predicate {
  const listed = new Set(listedValues(pattern));
  if (listed.size > 0) return (value) => listed.has(value);
  const regex = RE2JS.compile(pattern, RE2JS.DOTALL);
  return (value) => regex.testExact(value);
}

/** Only a cache: each matcher is compiled once, and its entry is collected with it. */
const compiled = new WeakMap<Matcher, Predicate>();

/** A missing label has the value ''. Throws a `BadRequestError` for a pattern that is not RE2. */
export function predicateOf(matcher: Matcher): Predicate {
  const wanted = matcher.op === '=' || matcher.op === '=~';
  if (!isRegex(matcher)) return (value) => (value === matcher.value) === wanted;
  let predicate = compiled.get(matcher);
  if (!predicate) {
    try {
      const test = compilePattern(matcher.value);
      predicate = (value) => test(value) === wanted;
    } catch (cause) {
      const label = formatName(shorten(matcher.name, 100));
      throw new BadRequestError(`the matcher on ${label}: ${shorten(messageOf(cause), 200)}`, {
        cause,
      });
    }
    compiled.set(matcher, predicate);
  }
  return predicate;
}

export function matches(matcher: Matcher, value: string): boolean {
  return predicateOf(matcher)(value);
}

export function formatMatcher({ name, op, value }: Matcher): string {
  return `${formatName(name)}${op}${JSON.stringify(value)}`;
}

export function formatSelector(matchers: readonly Matcher[]): string {
  return `{${matchers.map(formatMatcher).join(', ')}}`;
}
