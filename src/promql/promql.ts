import { Hono } from 'hono';
import type { Request } from '../backend/client/exchange.ts';
import { HttpClient } from '../backend/client/http-client.ts';
import { makeTarget } from '../backend/client/target.ts';
import { type AppContext, type AppEnv, answerRequest, refuseBound } from '../http/context.ts';
import { acceptsGzip } from '../http/response-writer.ts';
import { GatewayError, UnavailableError } from '../model/errors.ts';
import { formatDuration } from '../model/units.ts';
import type { Gateway } from '../read/gateway.ts';
import { mayAnswerInPart } from '../read/partial.ts';
import type { RequestContext } from '../read/request.ts';
import { Places } from './places.ts';
import { Pushdown } from './pushdown/pushdown.ts';
import { checkSubqueries, type ReceivedQuery, receiveQuery } from './query.ts';
import { ReaderLink } from './reader/link.ts';
import { pick, relay } from './relay.ts';
import { type Annotations, failedRead, isFailedRead } from './warnings.ts';

const ROUTES = ['/query', '/query_range', '/format_query', '/parse_query'];
/** Marks a query that we passed on, should `query_url` lead back here. */
const VIA_HEADER = 'x-promweave-via';
const READ_ERROR_MS = 1000;
const NO_WHOLE_ANSWER =
  'partial_response=false cannot be enforced through query_url, whose reads may lack an optional group; ' +
  'use --query.prometheus, or leave the parameter out and put it on the remote_read URL of that Prometheus';

interface PromqlOptions {
  readonly hasReader: boolean;
  readonly pushesDown: boolean;
  readonly workers: number;
}

/** Passes PromQL to the gateway's own reader or to `query_url`, so that one data source does for all. */
export class Promql {
  /** Set with `--query.prometheus`. */
  readonly link: ReaderLink | undefined;
  readonly routes: Hono<AppEnv>;
  readonly #gateway: Gateway;
  readonly #workers: number;
  readonly #places: Places;
  readonly #pushdown: Pushdown | undefined;
  #queryUrl: HttpClient | undefined;

  constructor(gateway: Gateway, { hasReader, pushesDown, workers }: PromqlOptions) {
    const link = hasReader ? new ReaderLink(gateway) : undefined;
    this.link = link;
    this.#pushdown = link && pushesDown ? new Pushdown(link, gateway.budget) : undefined;
    this.#gateway = gateway;
    this.#workers = workers;
    this.#places = new Places(0, workers);
    this.routes = new Hono<AppEnv>().on(['GET', 'POST'], ROUTES, (c) => {
      // The Prometheus at `query_url` reads with its own credentials, so no binding could be enforced.
      if (!link) refuseBound(c);
      return answerRequest(c, gateway, 'query', async (request) => {
        const received = await receiveQuery(c, request);
        if (received.query) request.acceptRange(received.query);
        if (link) return this.#askReader(c, request, link, received);
        await request.admitClient();
        return askQueryUrl(c, request, this.#queryUrl, received);
      });
    });
    this.reconfigure();
  }

  /** Takes up a reload. The earlier client's connections close as their requests end. */
  reconfigure(): void {
    const { query, query_url } = this.#gateway.config;
    this.#places.count = Math.ceil(query.max_concurrency / this.#workers);
    this.#queryUrl?.close();
    this.#queryUrl = query_url && new HttpClient(makeTarget(query_url.url.url, {}, query_url));
  }

  close(): void {
    this.#queryUrl?.close();
    this.link?.close();
  }

  async #askReader(
    c: AppContext,
    request: RequestContext,
    link: ReaderLink,
    { route, parameters, query }: ReceivedQuery,
  ): Promise<void> {
    if (query) checkSubqueries(query, request);
    const { outgoing } = c.env;
    const { timeouts, query: settings } = request.config;
    // Unless it is set, a read that times out gets the time to say which backend it waited for.
    const timeoutMs = settings.timeout ?? timeouts.read + READ_ERROR_MS;
    const expire = (): void => {
      const cause = `the query took over ${formatDuration(settings.timeout ?? timeouts.read)}; see query.timeout`;
      if (!outgoing.headersSent) request.abort(new UnavailableError(cause));
    };
    const timer = setTimeout(expire, timeoutMs);
    request.whenStopped(() => clearTimeout(timer));
    await request.admitClient();
    if (query) request.place = await this.#places.take(request);
    const rewritten = query && (await this.#pushdown?.rewrite(query, parameters, request));
    await link.ask(route, parameters, outgoing, request, rewritten);
  }
}

async function askQueryUrl(
  c: AppContext,
  request: RequestContext,
  client: HttpClient | undefined,
  { route, body }: ReceivedQuery,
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
  // Its reads cannot be told from other queries' reads, so nobody knows whether this answer is whole.
  if (mayAnswerInPart(request.fleet)) {
    if (request.partialResponse === false) throw new GatewayError(422, NO_WHOLE_ANSWER);
    outgoing.setHeader('cache-control', 'no-store');
  }
  await client.locateApi({ timeoutMs: request.config.timeouts.read, signal: request.signal });
  const name = `query_url ${client.target.name}`;
  const review = (warnings: readonly string[]): Annotations => {
    const failure = warnings.find(isFailedRead);
    if (failure) throw failedRead(name, failure);
    return {};
  };
  const sent: Request = {
    method: body ? 'POST' : 'GET',
    path: `${client.target.prefix}/api/v1/${route}${new URL(c.req.url).search}`,
    headers: {
      ...request.headers,
      ...pick(incoming.headers, ['accept', 'content-type']),
      // No other encoding, as the answer's warnings have to be read.
      'accept-encoding': acceptsGzip(incoming.headers) ? 'gzip' : 'identity',
      [VIA_HEADER]: `${via} ${hop}`.trim(),
    },
    body,
    anyStatus: true,
  };
  await relay({ name, client, review }, sent, outgoing, request);
}
