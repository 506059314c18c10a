import { BadRequestError, LimitError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { matches } from '../../model/matchers.ts';
import { LABELS_ONLY, type Query } from '../../model/query.ts';
import { parseSelector } from '../../model/selector.ts';
import { ALL_TIME } from '../../model/time.ts';
import { parseApiTime } from '../../model/timestamps.ts';
import { checkQueryCount } from '../../read/limits.ts';
import type { Read } from '../../read/read.ts';
import { readBody } from '../body.ts';
import type { AppContext } from '../context.ts';

/** Room for the names and quotes around a request's patterns. */
const SELECTOR_BYTES_PER_REGEX_BYTE = 4;
const MIN_SELECTOR_BYTES = 1024 * 1024;

export interface Parameters {
  /** One for each `match[]`; without any, one that has no matcher. */
  readonly queries: readonly Query[];
  readonly limit: number;
}

function invalid(name: string, cause: string): BadRequestError {
  return new BadRequestError(`invalid parameter "${name}": ${cause}`);
}

/** Reads the query string and a form body, and has the read check the queries against its limits. */
export async function parametersOf(c: AppContext, read: Read): Promise<Parameters> {
  const isForm =
    c.req.method === 'POST' &&
    /^application\/x-www-form-urlencoded/i.test(c.req.header('content-type') ?? '');
  const body = isForm ? String(await readBody(c.env.incoming, read)) : '';
  const form = new URLSearchParams(`${body}&${new URL(c.req.url).search.slice(1)}`);
  const timeOf = (name: string): number | undefined => {
    const text = form.get(name);
    const timeMs = text ? parseApiTime(text) : undefined;
    if (text && timeMs === undefined)
      throw invalid(name, `${JSON.stringify(shorten(text, 60))} is neither RFC 3339 nor Unix time`);
    return timeMs;
  };
  const range = {
    startMs: timeOf('start') ?? ALL_TIME.startMs,
    endMs: timeOf('end') ?? ALL_TIME.endMs,
  };
  const limit = form.get('limit') || '0';
  if (!/^\+?\d+$/.test(limit)) throw invalid('limit', 'expected a whole number, or 0 for no limit');

  const selectors = form.getAll('match[]');
  checkQueryCount(selectors.length, read.config.limits);
  const allowed = Math.max(
    MIN_SELECTOR_BYTES,
    SELECTOR_BYTES_PER_REGEX_BYTE * read.config.limits.regex_bytes,
  );
  if (selectors.join('').length > allowed)
    throw new LimitError('regex_bytes', `the selectors are over the ${allowed} bytes allowed`);
  const queries = (selectors.length > 0 ? selectors.map(parseSelector) : [[]]).map((matchers) => ({
    range,
    matchers,
    hints: LABELS_ONLY,
  }));
  read.accept(queries);
  if (
    selectors.length > 0 &&
    queries.some(({ matchers }) => matchers.every((each) => matches(each, '')))
  ) {
    throw invalid(
      'match[]',
      'a selector must have at least one matcher that the empty string does not meet',
    );
  }
  return { queries, limit: Number(limit) || Infinity };
}
