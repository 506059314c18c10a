import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import { type AppEnv, INTERNAL_ERROR } from '../../http/context.ts';
import { GatewayError } from '../../model/errors.ts';

/** A worker's own port for the reads of a Prometheus that the gateway runs. */
export class LoopbackServer {
  port = 0;
  readonly #server: Server;

  constructor(app: Hono<AppEnv>) {
    app.onError((error, c) =>
      error instanceof GatewayError
        ? c.text(`${error.message}\n`, error.status)
        : c.text(`${INTERNAL_ERROR}\n`, 500),
    );
    this.#server = createServer(getRequestListener(app.fetch));
    // Prometheus does not retry a read on a connection that we close as it sends.
    this.#server.keepAliveTimeout = 0;
  }

  async listen(): Promise<void> {
    // Without `exclusive`, all workers would share one port.
    await once(this.#server.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}
