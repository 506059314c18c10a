import { Hono } from 'hono';
import type { Request } from '../backend/client/exchange.ts';
import { HttpClient } from '../backend/client/http-client.ts';
import { makeTarget } from '../backend/client/target.ts';
import type { StringMap } from '../config/types.ts';
import { readBody } from '../http/body.ts';
import { type AppContext, type AppEnv, answerRequest, refuseBound } from '../http/context.ts';
import { GatewayError } from '../model/errors.ts';
import type { Gateway } from '../read/gateway.ts';
import type { RequestContext } from '../read/request.ts';
import { ReaderLink } from './reader/link.ts';
import { acceptsGzip, pick, relay } from './relay.ts';
import { type Annotations, failedRead, isFailedRead } from './warnings.ts';

const ROUTES = ['/query', '/query_range', '/format_query', '/parse_query'];
/** Marks a query that we passed on, should `query_url` lead back here. */
const VIA_HEADER = 'x-promweave-via';

/** Passes PromQL to the gateway's own reader or to `query_url`, so that one data source does for all. */
export class Promql {
  /** Set with `--query.prometheus`. */
  readonly link: ReaderLink | undefined;
  readonly routes: Hono<AppEnv>;
  readonly #gateway: Gateway;
  #queryUrl: HttpClient | undefined;

  constructor(gateway: Gateway, hasReader: boolean) {
    const link = hasReader ? new ReaderLink(gateway) : undefined;
    this.link = link;
    this.#gateway = gateway;
    this.routes = new Hono<AppEnv>().on(['GET', 'POST'], ROUTES, (c) => {
      // The Prometheus at `query_url` reads with its own credentials, so no binding could be enforced.
      if (!link) refuseBound(c);
      return answerRequest(c, gateway, 'query', async (request) =>
        link
          ? link.ask(await httpRequestOf(c, request), c.env.outgoing, request)
          : askQueryUrl(c, request, this.#queryUrl),
      );
    });
    this.reconfigure();
  }

  /** Takes up a reload. The earlier client's connections close as their requests end. */
  reconfigure(): void {
    const { query_url } = this.#gateway.config;
    this.#queryUrl?.close();
    this.#queryUrl = query_url && new HttpClient(makeTarget(query_url.url.url, {}, query_url));
  }

  close(): void {
    this.#queryUrl?.close();
    this.link?.close();
  }
}

async function askQueryUrl(
  c: AppContext,
  request: RequestContext,
  client: HttpClient | undefined,
): Promise<void> {
  const { incoming, outgoing } = c.env;
  const hop = request.fleet.env.hop.value;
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
  await client.locateApi({ timeoutMs: request.config.timeouts.read, signal: request.signal });
  const name = `query_url ${client.target.name}`;
  const review = (warnings: readonly string[]): Annotations => {
    const failure = warnings.find(isFailedRead);
    if (failure) throw failedRead(name, failure);
    return {};
  };
  const sent = await httpRequestOf(c, request, client.target.prefix, {
    ...request.headers,
    ...pick(incoming.headers, ['accept']),
    // No other encoding, as the answer's warnings have to be read.
    'accept-encoding': acceptsGzip(incoming.headers) ? 'gzip' : 'identity',
    [VIA_HEADER]: `${via} ${hop}`.trim(),
  });
  await relay({ name, client, review }, sent, outgoing, request);
}

async function httpRequestOf(
  c: AppContext,
  request: RequestContext,
  prefix = '',
  headers: StringMap = {},
): Promise<Request> {
  const body = c.req.method === 'POST' ? await readBody(c.env.incoming, request) : undefined;
  return {
    method: body ? 'POST' : 'GET',
    path: `${prefix}/api/v1/${c.req.path.split('/').at(-1)}${new URL(c.req.url).search}`,
    headers: { ...headers, ...pick(c.env.incoming.headers, ['content-type']) },
    body,
    anyStatus: true,
  };
}
