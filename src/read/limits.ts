import type { Limits } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { isRegex, predicateOf } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import { ALL_TIME } from '../model/time.ts';
import { formatDuration } from '../model/units.ts';
import type { ReadStats } from '../telemetry/read-stats.ts';

/** A quoted stretch, a class, an escape, a repeat count or one character. */
const REGEX_TOKEN =
  /\\Q.*?(?:\\E|$)|\[\^?\]?(?:\\.|[^\]])*\]?|\\[pPx]\{[^}]*\}?|\\.|\{(\d+)(?:,(\d*))?\}|./gs;
/** A list of alternatives, as Grafana sends for a variable: always valid, and slow to compile. */
const LITERALS = /^(?:[\w|:/@=, -]|\.[*+]?|\\[.\-/:])*$/;

/** A pattern's size with its repeats written out, which is what compiling it costs. */
function expandedSize(pattern: string): number {
  const outer: number[] = [];
  let size = 0;
  let last = 0;
  for (const [token, least, most] of pattern.matchAll(REGEX_TOKEN)) {
    if (token === '(') {
      outer.push(size);
      size = 1;
    } else if (token === ')') {
      last = size + 1;
      size = last + (outer.pop() ?? 0);
    } else if (least === undefined) {
      last = token.length;
      size += last;
    } else size += last * Math.max(0, Number(most || least) - 1);
  }
  return outer.reduce((sum, each) => sum + each, size);
}

export function checkQueryCount(count: number, limits: Limits): void {
  if (count > limits.queries) {
    throw new LimitError('queries', `the request has more than ${limits.queries} queries`);
  }
}

/** Checks a request before any backend is queried. model/limits.ts says how to add a limit. */
export function checkQueries(queries: readonly Query[], limits: Limits): void {
  checkQueryCount(queries.length, limits);
  let regexBytes = 0;
  for (const { matchers, range } of queries) {
    if (matchers.length > limits.matchers) {
      throw new LimitError(
        'matchers',
        `the request has more than ${limits.matchers} matchers in a query`,
      );
    }
    if (range.endMs - range.startMs > limits.range) {
      const isOpen = range.startMs === ALL_TIME.startMs || range.endMs === ALL_TIME.endMs;
      const asked = isOpen
        ? 'without a start or an end'
        : `of ${formatDuration(range.endMs - range.startMs)}`;
      throw new LimitError(
        'range',
        `a range ${asked} is over the ${formatDuration(limits.range)} allowed`,
      );
    }
    for (const matcher of matchers.filter(isRegex)) {
      const { value } = matcher;
      regexBytes += value.length > limits.regex_bytes ? value.length : expandedSize(value);
      if (!(regexBytes <= limits.regex_bytes)) {
        const cause = `the request's regular expressions, with their repeats written out, are over the ${limits.regex_bytes} bytes allowed`;
        throw new LimitError('regex_bytes', cause);
      }
      // Compiled only so that an invalid pattern is refused now.
      if (!LITERALS.test(value.replace(/^\((.*)\)$/s, '$1'))) predicateOf(matcher);
    }
  }
}

/** Checks the size of the answer so far. */
export function checkStats({ series, samples }: ReadStats, limits: Limits): void {
  if (series > limits.series)
    throw new LimitError('series', `the answer has more than ${limits.series} series`);
  if (samples > limits.samples)
    throw new LimitError('samples', `the answer has more than ${limits.samples} samples`);
}
