import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import type { HttpClient } from '../../backend/client/http-client.ts';
import { READ_PATH } from '../../config/types.ts';
import { GatewayError } from '../../model/errors.ts';
import type { Gateway } from '../../read/gateway.ts';
import { type AppEnv, INTERNAL_ERROR, type RunningQuery } from '../context.ts';
import { readRoute } from '../remote-read/route.ts';
import { clientOf, type ReaderAddress } from './reader-address.ts';
import { NO_TICKET, newTicket, withoutTicket } from './ticket.ts';

type ConnectedReader = ReaderAddress & { readonly client: HttpClient };

/**
 * One process's link to the reader of `--query.prometheus`: a client for queries, and a loopback
 * port for their reads. A read is served only with the ticket of a running query, and then as if
 * that query's client had sent it. So the reader has no rights of its own.
 */
export class ReaderLink {
  readonly #server: Server;
  readonly #queries = new Map<string, RunningQuery>();
  #reader: ConnectedReader | undefined;
  #port = 0;

  constructor(gateway: Gateway) {
    const app = new Hono<AppEnv>()
      .use(async (c, next) => {
        const query = this.#queries.get(c.req.query('ticket') ?? '');
        if (!query) throw new GatewayError(403, NO_TICKET);
        c.set('query', query);
        await next();
      })
      .post(READ_PATH, readRoute(gateway, withoutTicket))
      .onError((error, c) =>
        error instanceof GatewayError
          ? c.text(`${error.message}\n`, error.status)
          : c.text(`${INTERNAL_ERROR}\n`, 500),
      );
    this.#server = createServer(getRequestListener(app.fetch));
    // The reader does not retry a read on a connection that we close as it sends.
    this.#server.keepAliveTimeout = 0;
  }

  /** Unset while the reader is starting. */
  get reader(): ConnectedReader | undefined {
    return this.#reader;
  }

  async listen(): Promise<void> {
    // Without `exclusive`, all workers would share one port.
    await once(this.#server.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening');
    this.#port = (this.#server.address() as AddressInfo).port;
  }

  /** Follows the reader as it ends and starts anew. */
  connect(address: ReaderAddress | undefined): void {
    this.#reader?.client.close();
    this.#reader = address && { ...address, client: clientOf(address) };
  }

  /** Serves the reads of `query` while `work` runs, which is to send the ticket to the reader. */
  async serving(query: RunningQuery, work: (ticket: string) => Promise<void>): Promise<void> {
    const ticket = newTicket(this.#port);
    this.#queries.set(ticket, query);
    try {
      await work(ticket);
    } finally {
      this.#queries.delete(ticket);
    }
  }

  close(): void {
    this.connect(undefined);
    this.#server.close().closeAllConnections();
  }
}
