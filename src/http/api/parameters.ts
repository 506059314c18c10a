import { BadRequestError, LimitError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { maxSelectorBytes } from '../../model/limits.ts';
import { type Matcher, matches } from '../../model/matchers.ts';
import { LABELS_ONLY, type Query } from '../../model/query.ts';
import { ALL_TIME, parseApiTime, type TimeRange } from '../../model/time.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { RequestContext } from '../../read/request.ts';
import { parseForm, readBody } from '../body.ts';
import type { AppContext } from '../context.ts';

/** Percent-encoding triples a selector's size, and the rest is room for other parameters. */
const FORM_BYTES_PER_SELECTOR_BYTE = 3.25;

export interface Parameters {
  /** One for each `match[]`; without any, one that has no matcher. */
  readonly queries: readonly Query[];
  readonly limit: number;
}

/** The values of each parameter of a request. */
export type Form = ReadonlyMap<string, readonly string[]>;

export function invalid(name: string, cause: string): BadRequestError {
  return new BadRequestError(`invalid parameter "${name}": ${cause}`);
}

/** Reads the query string and a form body. */
export async function formOf(c: AppContext, request: RequestContext): Promise<Form> {
  const isForm =
    c.req.method === 'POST' &&
    /^application\/x-www-form-urlencoded/i.test(c.req.header('content-type') ?? '');
  const { limits } = request.config;
  const maxBytes = FORM_BYTES_PER_SELECTOR_BYTE * maxSelectorBytes(limits);
  const checkSize = (bytes: number): void => {
    if (bytes > maxBytes)
      throw new LimitError('regex_bytes', `the form is over the ${maxBytes} bytes allowed`);
  };
  const body = isForm
    ? (await readBody(c.env.incoming, request, checkSize)).toString('latin1')
    : '';
  const { search } = new URL(c.req.url);
  // The selectors are held as text, and again as matchers.
  request.lease.add(body.length + 2 * search.length);
  const form = parseForm(`${body}&${search.slice(1)}`, limits);
  request.choosePartial(textOf(form, 'partial_response'));
  return form;
}

/** As in Prometheus, the first value counts, and an empty one is like none. */
export function textOf(form: Form, name: string): string | undefined {
  return form.get(name)?.[0] || undefined;
}

export function rangeOf(form: Form): TimeRange {
  const timeOf = (name: string): number | undefined => {
    const text = textOf(form, name);
    const timeMs = text ? parseApiTime(text) : undefined;
    if (text && timeMs === undefined)
      throw invalid(name, `${JSON.stringify(shorten(text, 60))} is neither RFC 3339 nor Unix time`);
    return timeMs;
  };
  return { startMs: timeOf('start') ?? ALL_TIME.startMs, endMs: timeOf('end') ?? ALL_TIME.endMs };
}

/** Refuses what Prometheus does. It compiles patterns, so `RequestContext.accept` must have passed them. */
export function checkSelective(name: string, selectors: readonly (readonly Matcher[])[]): void {
  if (selectors.some((matchers) => matchers.every((each) => matches(each, ''))))
    throw invalid(
      name,
      'a selector must have at least one matcher that the empty string does not meet',
    );
}

/** The parameters of the label routes. The read checks the queries against its limits. */
export function parametersOf(form: Form, request: RequestContext): Parameters {
  const range = rangeOf(form);
  const limit = textOf(form, 'limit') ?? '0';
  if (!/^\+?\d+$/.test(limit)) throw invalid('limit', 'expected a whole number, or 0 for no limit');

  const selectors = parseSelectors(form.get('match[]') ?? [], request.config.limits);
  const queries = (selectors.length > 0 ? selectors : [[]]).map((matchers) => ({
    range,
    matchers,
    hints: LABELS_ONLY,
  }));
  request.accept(queries);
  checkSelective('match[]', selectors);
  return { queries, limit: Number(limit) || Infinity };
}
