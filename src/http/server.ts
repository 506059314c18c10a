import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { messageOf, UsageError } from '../model/errors.ts';
import { createApp } from './app.ts';
import type { Services } from './context.ts';
import { listenerKind, secureContextOptions } from './tls.ts';

const REFRESH_EVERY_MS = 1000;
const SWEEP_EVERY_MS = 50;

export interface ListenAddress {
  /** Unset: every interface. */
  readonly host?: string;
  readonly port: number;
}

/** The port: it follows changes of certificates and settings, and closes without losing a read. */
export class HttpServer {
  readonly #services: Services;
  readonly #server: Server | TlsServer;
  #certificates = '';
  #timer: NodeJS.Timeout | undefined;

  constructor(services: Services) {
    this.#services = services;
    const handle = getRequestListener(createApp(services).fetch);
    const listener: RequestListener = (incoming, outgoing) => {
      for (const [name, value] of Object.entries(services.web().http_server_config.headers))
        outgoing.setHeader(name, value);
      // Empties a proxy's pool of connections to us, before closing them could race with a request.
      if (!services.isReady()) outgoing.shouldKeepAlive = false;
      void handle(incoming, outgoing);
    };
    const tls = services.web().tls_server_config;
    const clientCertificates = {
      requestCert: listenerKind(tls) === 'mutual',
      rejectUnauthorized: false,
    };
    this.#server = tls
      ? createTlsServer({ ...secureContextOptions(tls), ...clientCertificates }, listener)
      : createServer(listener);
    this.refresh();
  }

  /** Gives the URL that it serves at, with the route prefix. */
  async listen({ host, port }: ListenAddress): Promise<string> {
    try {
      await once(this.#server.listen({ host, port, backlog: 4096 }), 'listening');
    } catch (error) {
      throw new UsageError(`cannot listen: ${messageOf(error)}; see --web.listen-address`);
    }
    this.#timer = setInterval(() => this.refresh(), REFRESH_EVERY_MS).unref();
    const bound = this.#server.address() as AddressInfo;
    const scheme = this.#server instanceof TlsServer ? 'https' : 'http';
    const address = bound.address.includes(':') ? `[${bound.address}]` : bound.address;
    return `${scheme}://${address}:${bound.port}${this.#services.routePrefix}`;
  }

  refresh(): void {
    const { gateway, web, log } = this.#services;
    this.#server.keepAliveTimeout = gateway.config.timeouts.keep_alive;
    const tls = web().tls_server_config;
    if (!tls || !(this.#server instanceof TlsServer)) return;
    const before = this.#certificates;
    try {
      const options = secureContextOptions(tls);
      this.#certificates = JSON.stringify(options);
      if (this.#certificates !== before) this.#server.setSecureContext(options);
    } catch (error) {
      if (this.#certificates === before) this.#certificates = messageOf(error);
      if (this.#certificates !== before)
        log.warn({ error: messageOf(error) }, 'cannot load the certificates; keeping those in use');
    }
  }

  /** Stops listening, and waits for running requests; those that outlast `graceMs` are cut. */
  async close(graceMs: number): Promise<void> {
    const server = this.#server;
    clearInterval(this.#timer);
    const sweep = setInterval(() => server.closeIdleConnections(), SWEEP_EVERY_MS);
    const deadline = setTimeout(() => server.closeAllConnections(), graceMs);
    await new Promise((resolve) => server.close(resolve));
    clearInterval(sweep);
    clearTimeout(deadline);
  }
}
