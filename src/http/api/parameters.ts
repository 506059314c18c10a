import { BadRequestError, LimitError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { maxSelectorBytes } from '../../model/limits.ts';
import { matches } from '../../model/matchers.ts';
import { LABELS_ONLY, type Query } from '../../model/query.ts';
import { ALL_TIME } from '../../model/time.ts';
import { parseApiTime } from '../../model/timestamps.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { Read } from '../../read/read.ts';
import { readBody } from '../body.ts';
import type { AppContext } from '../context.ts';
import { parseForm } from '../form.ts';

/** Percent-encoding triples a selector's size, and the rest is room for other parameters. */
const FORM_BYTES_PER_SELECTOR_BYTE = 3.25;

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
  const { limits } = read.config;
  const maxBytes = FORM_BYTES_PER_SELECTOR_BYTE * maxSelectorBytes(limits);
  const checkSize = (bytes: number): void => {
    if (bytes > maxBytes)
      throw new LimitError('regex_bytes', `the form is over the ${maxBytes} bytes allowed`);
  };
  const body = isForm ? (await readBody(c.env.incoming, read, checkSize)).toString('latin1') : '';
  const { search } = new URL(c.req.url);
  // The selectors are held as text, and again as matchers.
  read.lease.add(body.length + 2 * search.length);
  const form = parseForm(`${body}&${search.slice(1)}`, limits);
  const timeOf = (name: string): number | undefined => {
    const text = form.get(name)?.[0];
    const timeMs = text ? parseApiTime(text) : undefined;
    if (text && timeMs === undefined)
      throw invalid(name, `${JSON.stringify(shorten(text, 60))} is neither RFC 3339 nor Unix time`);
    return timeMs;
  };
  const range = {
    startMs: timeOf('start') ?? ALL_TIME.startMs,
    endMs: timeOf('end') ?? ALL_TIME.endMs,
  };
  const limit = form.get('limit')?.[0] || '0';
  if (!/^\+?\d+$/.test(limit)) throw invalid('limit', 'expected a whole number, or 0 for no limit');

  const selectors = parseSelectors(form.get('match[]') ?? [], limits);
  const queries = (selectors.length > 0 ? selectors : [[]]).map((matchers) => ({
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
