// A PromQL request as the gateway understands it, for its log line, its limits and pushdown.
import { parseForm, readBody } from '../http/body.ts';
import type { AppContext } from '../http/context.ts';
import { GatewayError, messageOf } from '../model/errors.ts';
import { parseApiTime } from '../model/time.ts';
import { parseDuration } from '../model/units.ts';
import type { PromqlQuery } from '../read/report.ts';
import type { RequestContext } from '../read/request.ts';
import { countSubquerySteps } from './subqueries.ts';

export interface ReceivedQuery {
  /** `query`, `query_range`, `format_query` or `parse_query`. */
  readonly route: string;
  readonly body: Buffer | undefined;
  /** The first value of each parameter, as Prometheus takes it: the body's, or else the URL's. */
  readonly parameters: ReadonlyMap<string, string>;
  /** Unset where nothing is evaluated. A time that Prometheus will refuse is NaN. */
  readonly query: PromqlQuery | undefined;
}

export async function receiveQuery(c: AppContext, request: RequestContext): Promise<ReceivedQuery> {
  const body = c.req.method === 'POST' ? await readBody(c.env.incoming, request) : undefined;
  const type = c.req.header('content-type') ?? '';
  const form = /^application\/x-www-form-urlencoded/i.test(type) ? body?.toString('latin1') : '';
  const search = new URL(c.req.url).search.slice(1);
  const parameters = new Map<string, string>();
  for (const [name, [value]] of parseForm(`${form ?? ''}&${search}`, request.config.limits))
    if (name !== '') parameters.set(name, value);
  if (body && /^multipart\/form-data/i.test(type)) await addParts(parameters, body, type);
  // The parameters are held as text, and again in the form that goes to the reader.
  request.lease.add(2 * ((body?.length ?? 0) + search.length));
  const route = c.req.path.replace(/\/$/, '').split('/').at(-1) ?? '';
  const query = route.startsWith('query') ? queryOf(route, parameters) : undefined;
  request.report.promql = query;
  request.choosePartial(parameters.get('partial_response'));
  return { route, body, parameters, query };
}

async function addParts(
  parameters: Map<string, string>,
  body: Buffer,
  type: string,
): Promise<void> {
  try {
    const parts = await new Response(body, { headers: { 'content-type': type } }).formData();
    for (const [name, value] of parts)
      if (typeof value === 'string' && !parameters.has(name)) parameters.set(name, value);
  } catch (cause) {
    throw new GatewayError(400, `cannot parse the form: ${messageOf(cause)}`, { cause });
  }
}

function queryOf(route: string, parameters: ReadonlyMap<string, string>): PromqlQuery {
  const expression = parameters.get('query') ?? '';
  const timeOf = (name: string): number => parseApiTime(parameters.get(name) ?? '') ?? Number.NaN;
  if (route === 'query') {
    const timeMs = parameters.get('time') ? timeOf('time') : Date.now();
    return { expression, startMs: timeMs, endMs: timeMs, stepMs: 0 };
  }
  const step = parameters.get('step') ?? '';
  const stepMs =
    step && Number(step) >= 0 ? 1000 * Number(step) : (parseDuration(step) ?? Number.NaN);
  return { expression, startMs: timeOf('start'), endMs: timeOf('end'), stepMs };
}

/** Refuses a query that would end the reader, and everyone's queries with it. */
export function checkSubqueries(
  { expression, startMs, endMs, stepMs }: PromqlQuery,
  { config: { query: settings } }: RequestContext,
): void {
  const query = { rangeMs: Math.max(0, endMs - startMs || 0), stepMs: stepMs || 0 };
  const steps = countSubquerySteps(expression, query, settings.default_step);
  if (steps <= settings.max_subquery_steps) return;
  throw new GatewayError(
    422,
    `the query's subqueries take ${steps} steps, over the ${settings.max_subquery_steps} allowed; ` +
      'give them a longer step or a shorter range, or see query.max_subquery_steps',
  );
}
