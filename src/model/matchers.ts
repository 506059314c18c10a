import { RE2JS } from 're2js';
import { BadRequestError, messageOf } from './errors.ts';
import { shorten } from './format.ts';
import { formatName } from './labels.ts';

/** In the order of the protocol's numbers for them. */
export const OPERATORS = ['=', '!=', '=~', '!~'] as const;
type Operator = (typeof OPERATORS)[number];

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

export function anyOf(name: string, values: readonly string[]): Matcher {
  const quoted = values.map((value) => value.replace(/[\\.*+?()[\]{}^$|]/g, '\\$&'));
  return { name, op: '=~', value: quoted.join('|') };
}

export function noneOf(name: string, values: readonly string[]): Matcher {
  return { ...anyOf(name, values), op: '!~' };
}

export function formatMatcher({ name, op, value }: Matcher): string {
  return `${formatName(name)}${op}${JSON.stringify(value)}`;
}

export function formatSelector(matchers: readonly Matcher[]): string {
  return `{${matchers.map(formatMatcher).join(', ')}}`;
}

// The rest of this file inspects RE2 patterns without compiling them.

/** A quoted stretch, a class, an escape, flags, a repeat count or one character. */
const TOKEN =
  /\\Q.*?(?:\\E|$)|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]])*\]?|\\[pPx]\{[^}]*\}?|\\.|\(\?[imsU-]*\)|\{(\d+)(?:,(\d*))?\}|./gs;
/** A repeat count after one of these applies to what came before it. */
const TRANSPARENT = /^(?:[*+?]|\(\?.*|\\Q\\E)$/;
const ESCAPED_PUNCTUATION = /\\([ -/:-@[-`{-~])/g;
/** The upper end of a range in a class, where it is beyond ASCII. */
const RANGE_END = /-(?:\\x\{(\p{AHex}+)\}|(\P{ASCII}))/gu;
const LAST_CASED_CODE_POINT = 0x1e943;

// Costs, each unit about a microsecond of compiling in re2js.
const BYTE_COST = 8;
const UNICODE_CLASS_COST = 400;
const FOLDED_CODE_POINT_COST = 1 / 16;
const SEARCHED_BYTE_COST = 1 / 128;

/** The values of a pattern that only lists them, as Grafana's `(a|b\.c)` does for a variable. */
export function listedValues(pattern: string): string[] | undefined {
  const list = /^\^?\((?:\?:)?(.*)\)\$?$/s.exec(pattern)?.[1] ?? pattern;
  if (/[\\.*+?()[\]{}^$]/.test(list.replace(ESCAPED_PUNCTUATION, ''))) return undefined;
  const values = [''];
  for (const [part] of list.matchAll(/\\.|\||[^\\|]+/gs)) {
    if (part === '|') values.push('');
    else values[values.length - 1] += part[0] === '\\' ? part[1] : part;
  }
  return values;
}

/** A pattern's size with its repeats written out. */
export function expandedSize(pattern: string): number {
  const outer: number[] = [];
  let size = 0;
  let last = 0;
  for (const [token, least, most] of pattern.matchAll(TOKEN)) {
    if (token === '(') {
      outer.push(size);
      size = 1;
    } else if (token === ')') {
      last = size + 1;
      size = last + (outer.pop() ?? 0);
    } else if (least === undefined) {
      if (!TRANSPARENT.test(token)) last = token.length;
      size += token.length;
    } else {
      const count = Math.max(1, Number(most || least));
      size += last * (count - 1);
      last *= count;
    }
  }
  return outer.reduce((sum, each) => sum + each, size);
}

/** An estimate of the work of compiling a pattern. It errs on the high side. */
export function compileCost(pattern: string): number {
  const count = (text: RegExp): number => pattern.match(text)?.length ?? 0;
  let cost = BYTE_COST * Math.max(pattern.length, expandedSize(pattern));
  cost += UNICODE_CLASS_COST * count(/\\p/gi);
  // At each `[:`, the compiler searches the rest of the pattern for a `:]`.
  cost += SEARCHED_BYTE_COST * pattern.length * count(/\[:/g);
  if (!/\(\?[msU]*i/.test(pattern)) return cost;
  // To ignore case, it visits each code point of a range.
  for (const [, hex, char] of pattern.matchAll(RANGE_END)) {
    const end = char?.codePointAt(0) ?? Number.parseInt(hex, 16);
    cost += FOLDED_CODE_POINT_COST * Math.min(end, LAST_CASED_CODE_POINT);
  }
  return cost;
}
