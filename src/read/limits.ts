import type { Limits } from '../config/types.ts';
import { LimitError } from '../model/errors.ts';
import { maxRequestMatchers, maxSelectorBytes } from '../model/limits.ts';
import {
  compileCost,
  expandedSize,
  isRegex,
  listedValues,
  type Matcher,
  predicateOf,
} from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import { countMatchers, parseSelector } from '../model/selector.ts';
import { ALL_TIME, type TimeRange } from '../model/time.ts';
import { formatDuration } from '../model/units.ts';

/** The cost of compiling that a request is allowed, unless `limits.regex_bytes` is higher. */
const MIN_COMPILE_COST = 256 * 1024;
/** The memory of a compiled pattern, for each unit of its cost. */
const BYTES_PER_COST = 16;

function checkQueryCount(count: number, limits: Limits): void {
  if (count > limits.queries) {
    throw new LimitError('queries', `the request has more than ${limits.queries} queries`);
  }
}

function checkMatcherCount(count: number, limits: Limits): void {
  if (count > limits.matchers)
    throw new LimitError(
      'matchers',
      `the request has more than ${limits.matchers} matchers in a query`,
    );
}

/** Parses a request's selectors, once their size and their number of matchers are known to fit. */
export function parseSelectors(selectors: readonly string[], limits: Limits): Matcher[][] {
  checkQueryCount(selectors.length, limits);
  const [maxBytes, maxMatchers] = [maxSelectorBytes(limits), maxRequestMatchers(limits)];
  if (selectors.reduce((sum, { length }) => sum + length, 0) > maxBytes)
    throw new LimitError('regex_bytes', `the selectors are over the ${maxBytes} bytes allowed`);
  let total = 0;
  for (const selector of selectors) {
    const count = countMatchers(selector);
    checkMatcherCount(count, limits);
    total += count;
    if (total > maxMatchers)
      throw new LimitError('matchers', `the request has more than ${maxMatchers} matchers in all`);
  }
  return selectors.map(parseSelector);
}

/**
 * Checks a request before any backend is queried. model/limits.ts says how to add a limit.
 * `charge` is called with the memory that the compiled patterns take, and may throw to refuse.
 */
export function checkQueries(
  queries: readonly Query[],
  limits: Limits,
  charge: (bytes: number) => void,
): void {
  checkQueryCount(queries.length, limits);
  for (const { matchers } of queries) checkMatcherCount(matchers.length, limits);
  checkPatterns(
    queries.flatMap(({ matchers }) => matchers.filter(isRegex)),
    limits,
    charge,
  );
}

/** `client` is set where `maxMs` is that client's own limit. */
export function checkRange(range: TimeRange, maxMs: number, client?: string): void {
  // No data lies after now, so only the part up to now counts.
  const lengthMs = Math.min(range.endMs, Date.now()) - range.startMs;
  if (!(lengthMs > maxMs)) return;
  const asked =
    range.startMs === ALL_TIME.startMs ? 'without a start' : `of ${formatDuration(lengthMs)}`;
  const cause = `a range ${asked} is over the ${formatDuration(maxMs)} allowed`;
  throw new LimitError('range', cause, 422, client);
}

function checkPatterns(
  matchers: readonly Matcher[],
  limits: Limits,
  charge: (bytes: number) => void,
): void {
  let size = 0;
  let cost = 0;
  for (const { value } of matchers) {
    const isCompiled = size + value.length <= limits.regex_bytes && !listedValues(value);
    size += isCompiled ? expandedSize(value) : value.length;
    if (!(size <= limits.regex_bytes)) {
      const cause = `the request's regular expressions, with their repeats written out, are over the ${limits.regex_bytes} bytes allowed`;
      throw new LimitError('regex_bytes', cause);
    }
    if (isCompiled) cost += compileCost(value);
  }
  const allowed = Math.max(MIN_COMPILE_COST, limits.regex_bytes);
  if (cost > allowed) {
    const cause = `the request's regular expressions are too costly to compile: they count as ${Math.ceil(cost)} bytes, over the ${allowed} allowed`;
    throw new LimitError('regex_bytes', cause);
  }
  charge(Math.ceil(BYTES_PER_COST * (cost + size)));
  // Compiled now, so that an invalid pattern is refused before any backend sees it.
  for (const matcher of matchers) predicateOf(matcher);
}
