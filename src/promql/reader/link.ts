import type { ServerResponse } from 'node:http';
import { Hono } from 'hono';
import { type ApiAnswer, formRequest, type HttpClient } from '../../backend/client/http-client.ts';
import { READ_PATH, type StringMap } from '../../config/types.ts';
import type { AppEnv } from '../../http/context.ts';
import { shownInfos, shownWarnings } from '../../http/disclosure.ts';
import { readRoute } from '../../http/remote-read/route.ts';
import { GatewayError, UnavailableError } from '../../model/errors.ts';
import { addMatcher } from '../../model/expression.ts';
import { fleetQuerier } from '../../read/compose.ts';
import type { Gateway } from '../../read/gateway.ts';
import { checkAnswered } from '../../read/partial.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { RequestContext } from '../../read/request.ts';
import { LoopbackServer } from '../process/loopback.ts';
import { clientOf } from '../process/supervised.ts';
import { summarize } from '../query-report.ts';
import { type Evaluator, relay } from '../relay.ts';
import { failedRead, isFailedRead, isFromPromql } from '../warnings.ts';
import type { ReaderAddress } from './reader.ts';
import { NO_TICKET, newTicket, ticketHeaders, ticketMatcher, withoutTicket } from './ticket.ts';

const NAME = 'the reader';
/** The memory that a ticket's matcher takes, in the copies that are made of a query. */
const MATCHER_BYTES = 512;
const HISTOGRAMS_LOST =
  'native histograms are missing from this answer: --query.prometheus needs Prometheus 2.44 or later to read them';

/** The reader has refused a query as malformed. */
class BadQueryError extends Error {}

/** A query in another form, with what its reads are answered from, and the notes that its answer is to get. */
export interface Rewritten {
  readonly parameters: ReadonlyMap<string, string>;
  readonly source: SeriesSource;
  readonly infos: readonly string[];
}

/** A request for the reader. */
interface Ticketed {
  readonly form: ReadonlyMap<string, string>;
  readonly headers: StringMap;
}

type ConnectedReader = ReaderAddress & { readonly client: HttpClient };

/**
 * One process's link to the reader of `--query.prometheus`: a client for queries, and a loopback
 * port for their reads. A read is served only with the ticket of a running query, and then as if
 * that query's client had sent it. So the reader has no rights of its own.
 */
export class ReaderLink {
  readonly server: LoopbackServer;
  readonly #queries = new Map<string, RequestContext>();
  readonly #sources = new WeakMap<RequestContext, SeriesSource>();
  #reader: ConnectedReader | undefined;

  constructor(gateway: Gateway) {
    const source: SeriesSource = {
      select: (query, read, options) =>
        (this.#sources.get(read.root) ?? fleetQuerier).select(query, read, options),
    };
    const app = new Hono<AppEnv>()
      .use(async (c, next) => {
        const query = this.#queries.get(c.req.query('ticket') ?? '');
        if (!query) throw new GatewayError(403, NO_TICKET);
        c.set('parent', query);
        await next();
      })
      .post(READ_PATH, readRoute(gateway, source, withoutTicket));
    this.server = new LoopbackServer(app);
  }

  /** Unset while the reader is starting. */
  get reader(): ConnectedReader | undefined {
    return this.#reader;
  }

  /** Follows the reader as it ends and starts anew. */
  connect(address: ReaderAddress | undefined): void {
    this.#reader?.client.close();
    this.#reader = address && { ...address, client: clientOf(address) };
  }

  /** Has the reader answer a request. A read that fails meanwhile aborts `query` with its error. */
  async ask(
    route: string,
    parameters: ReadonlyMap<string, string>,
    outgoing: ServerResponse,
    query: RequestContext,
    rewritten?: Rewritten,
  ): Promise<void> {
    const reader = this.#connected;
    const evaluator = evaluatorOf(
      reader,
      query,
      parameters.get('report') === 'true',
      rewritten?.infos,
    );
    // The reader gets what the gateway has understood and checked, whatever form the client sent it in.
    const send = ({ form, headers }: Ticketed, onAnswer = evaluator.onAnswer): Promise<void> => {
      const sent = { ...formRequest(`/api/v1/${route}`, form, headers), anyStatus: true };
      return relay({ ...evaluator, onAnswer }, sent, outgoing, query);
    };
    if (!route.startsWith('query')) return send({ form: parameters, headers: {} });
    const ticketed = this.#withTicket(
      rewritten?.parameters ?? parameters,
      query,
      rewritten?.source,
    );
    try {
      await send(ticketed, (status) => {
        evaluator.onAnswer?.(status);
        if (status === 400 && ticketed.form !== parameters) throw new BadQueryError();
      });
    } catch (error) {
      if (!(error instanceof BadQueryError)) throw error;
      // It is asked again as it was typed, so that the error points to the right column.
      await send({ ...ticketed, form: parameters });
    }
  }

  /** Has the reader evaluate a range query for the gateway itself, on reads from `source`. */
  evaluate(
    parameters: ReadonlyMap<string, string>,
    query: RequestContext,
    source: SeriesSource,
  ): Promise<ApiAnswer> {
    return this.#connected.client.api('query_range', {
      ...this.#withTicket(parameters, query, source),
      timeoutMs: query.config.query.timeout ?? query.config.timeouts.read,
      signal: query.signal,
      charge: (bytes) => query.lease.add(bytes),
    });
  }

  /** Throws unless the reader takes this for valid PromQL, types included. */
  async checkExpression(expression: string, { config, signal }: RequestContext): Promise<void> {
    const form = new Map([['query', expression]]);
    const timeoutMs = config.timeouts.read;
    await this.#connected.client.api('format_query', { form, timeoutMs, signal });
  }

  get #connected(): ConnectedReader {
    if (!this.#reader)
      throw new UnavailableError('the reader, which evaluates PromQL, is starting');
    return this.#reader;
  }

  #withTicket(
    form: ReadonlyMap<string, string>,
    query: RequestContext,
    source: SeriesSource = fleetQuerier,
  ): Ticketed {
    const ticket = newTicket(this.server.port);
    this.#queries.set(ticket, query);
    this.#sources.set(query, source);
    query.whenStopped(() => this.#queries.delete(ticket));
    const headers = ticketHeaders(ticket);
    if (this.#connected.hasTracing) return { form, headers };
    const charge = (): void => query.lease.add(MATCHER_BYTES);
    const expression = addMatcher(form.get('query') ?? '', ticketMatcher(ticket), charge);
    return { form: new Map(form).set('query', expression), headers };
  }

  close(): void {
    this.connect(undefined);
    this.server.close();
  }
}

function evaluatorOf(
  { client, readsHistograms }: ConnectedReader,
  request: RequestContext,
  wantsReport: boolean,
  infos: readonly string[] = [],
): Evaluator {
  const { report } = request;
  return {
    name: NAME,
    client,
    // The query's own timeout bounds the wait for the answer.
    waitsForAnswer: true,
    onAnswer(status) {
      if (status !== 400) request.place?.release();
      for (const { missing } of report.children)
        for (const [group, cause] of missing) report.missing.set(group, cause);
      checkAnswered(request);
    },
    review(warnings) {
      // A read that fails here has ended the query already, but one may also fail in the reader.
      // If that has broken off a read, any unknown warning may be the reason.
      const isBrokenOff = report.children.some(({ succeeded }) => !succeeded);
      const failure = warnings.find(
        (warning) => isFailedRead(warning) || (isBrokenOff && !isFromPromql(warning)),
      );
      if (failure !== undefined) throw failedRead(NAME, failure);
      const losesHistograms =
        !readsHistograms && report.children.some((each) => each.hasHistograms);
      return {
        warnings: [...shownWarnings(report), ...(losesHistograms ? [HISTOGRAMS_LOST] : [])],
        infos: [...shownInfos(report), ...infos],
        report: wantsReport ? summarize(report) : undefined,
      };
    },
  };
}
