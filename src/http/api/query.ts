import { Hono } from 'hono';
import type { Request } from '../../backend/client/exchange.ts';
import type { HttpClient } from '../../backend/client/http-client.ts';
import type { StringMap } from '../../config/types.ts';
import { GatewayError } from '../../model/errors.ts';
import type { Gateway } from '../../read/gateway.ts';
import type { Read } from '../../read/read.ts';
import { answerAsRead } from '../answer.ts';
import { readBody } from '../body.ts';
import type { ConfigState } from '../config-state.ts';
import { type AppContext, type AppEnv, refuseBound } from '../context.ts';
import { askReader } from '../promql/ask-reader.ts';
import type { ReaderLink } from '../promql/reader-link.ts';
import { acceptsGzip, pick, relay } from '../promql/relay.ts';
import { failedRead, isFailedRead } from '../promql/warnings.ts';

const ROUTES = ['/query', '/query_range', '/format_query', '/parse_query'];
/** Marks a query that we passed on, should `query_url` lead back here. */
const VIA_HEADER = 'x-promweave-via';

/** Passes PromQL to the gateway's own reader or to `query_url`, so that one data source does for all. */
export function queryApi(
  gateway: Gateway,
  state: () => ConfigState,
  reader: ReaderLink | undefined,
): Hono<AppEnv> {
  return new Hono<AppEnv>().on(['GET', 'POST'], ROUTES, (c) => {
    if (reader)
      return answerAsRead(c, gateway, 'query', async (read) =>
        askReader(reader, await requestOf(c, read), c.env.outgoing, read),
      );
    // The Prometheus at `query_url` reads with its own credentials, so no binding could be enforced.
    refuseBound(c);
    return answerAsRead(c, gateway, 'query', (read) =>
      askQueryUrl(c, read, state().queryClient, gateway.fleet.env.hop.value),
    );
  });
}

async function askQueryUrl(
  c: AppContext,
  read: Read,
  client: HttpClient | undefined,
  hop: string,
): Promise<void> {
  const { incoming, outgoing } = c.env;
  const via = c.req.header(VIA_HEADER) ?? '';
  if (!client || via.includes(hop)) {
    const cause = client
      ? 'query_url leads back to this gateway;'
      : 'PromQL is off; start the gateway with --query.prometheus=prometheus, or';
    throw new GatewayError(
      422,
      `${cause} set query_url in its config to a Prometheus that reads through it`,
    );
  }
  await client.locateApi({ timeoutMs: read.config.timeouts.straggler, signal: read.signal });
  const name = `query_url ${client.target.name}`;
  const review = (warnings: readonly string[]): string[] => {
    const failure = warnings.find(isFailedRead);
    if (failure) throw failedRead(name, failure);
    return [];
  };
  const request = await requestOf(c, read, client.target.prefix, {
    ...read.options.headers,
    ...pick(incoming.headers, ['accept']),
    // No other encoding, as the answer's warnings have to be read.
    'accept-encoding': acceptsGzip(incoming.headers) ? 'gzip' : 'identity',
    [VIA_HEADER]: `${via} ${hop}`.trim(),
  });
  await relay({ name, client, review }, request, outgoing, read);
}

async function requestOf(
  c: AppContext,
  read: Read,
  prefix = '',
  headers: StringMap = {},
): Promise<Request> {
  const body = c.req.method === 'POST' ? await readBody(c.env.incoming, read) : undefined;
  return {
    method: body ? 'POST' : 'GET',
    path: `${prefix}/api/v1/${c.req.path.split('/').at(-1)}${new URL(c.req.url).search}`,
    headers: { ...headers, ...pick(c.env.incoming.headers, ['content-type']) },
    body,
    anyStatus: true,
  };
}
