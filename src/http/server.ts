import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import { type AddressInfo, Server as NetServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import { messageOf, UsageError } from '../model/errors.ts';
import { listenerKind, secureContextOptions } from './access/tls.ts';
import type { AppEnv, Services } from './context.ts';
import { MAX_HEAD_BYTES, refuseUnparsed, UnfinishedHeads } from './head.ts';

const REFRESH_EVERY_MS = 1000;
const CHECK_EVERY_MS = 25;
const TRIM_HEADS_EVERY_MS = 100;
/** While closing, how long an open connection is given for a request that is on its way. */
const LINGER_MS = 250;

export interface ListenAddress {
  /** Unset: every interface. */
  readonly host?: string;
  readonly port: number;
}

/** The listener. It follows changes of certificates and settings, and closes without losing a read. */
export class HttpServer {
  readonly #services: Services;
  readonly #server: Server | TlsServer;
  readonly #sockets = new Set<Socket>();
  /** The number of unfinished answers on each connection that has any. */
  readonly #answering = new WeakMap<Socket, number>();
  /** Requests whose answer has not left the process. */
  #running = 0;
  #certificates = '';
  readonly #heads = new UnfinishedHeads();
  #timers: NodeJS.Timeout[] = [];

  constructor(services: Services, app: Hono<AppEnv>) {
    this.#services = services;
    // HTTP/1.0 needs no Host header, and HAProxy's health check sends none.
    const handle = getRequestListener(app.fetch, { hostname: 'localhost' });
    const listener: RequestListener = (incoming, outgoing) => {
      for (const [name, value] of Object.entries(services.web().http_server_config.headers))
        outgoing.setHeader(name, value);
      // Empties a proxy's pool of connections to us, before closing them could race with a request.
      if (!services.isReady()) outgoing.shouldKeepAlive = false;
      this.#running++;
      const { socket } = incoming;
      this.#heads.forget(socket);
      this.#answering.set(socket, (this.#answering.get(socket) ?? 0) + 1);
      outgoing.once('close', () => {
        this.#running--;
        const left = (this.#answering.get(socket) ?? 0) - 1;
        if (left > 0) this.#answering.set(socket, left);
        else {
          this.#answering.delete(socket);
          this.#heads.awaitRequest(socket);
        }
      });
      void handle(incoming, outgoing);
    };
    const tls = services.web().tls_server_config;
    const clientCertificates = {
      requestCert: listenerKind(tls) === 'mutual',
      rejectUnauthorized: false,
    };
    this.#server = tls
      ? createTlsServer(
          { ...secureContextOptions(tls), ...clientCertificates, maxHeaderSize: MAX_HEAD_BYTES },
          listener,
        )
      : createServer({ maxHeaderSize: MAX_HEAD_BYTES }, listener);
    this.#server.on('clientError', (error: Error, socket: Socket) =>
      refuseUnparsed(error, socket, this.#answering.has(socket)),
    );
    this.#server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    });
    this.#server.on(tls ? 'secureConnection' : 'connection', (socket: Socket) =>
      this.#heads.awaitRequest(socket.once('close', () => this.#heads.forget(socket))),
    );
    this.refresh();
  }

  /** Gives the URL that it serves at, with the route prefix. */
  async listen({ host, port }: ListenAddress): Promise<string> {
    try {
      await once(this.#server.listen({ host, port, backlog: 4096 }), 'listening');
    } catch (error) {
      throw new UsageError(`cannot listen: ${messageOf(error)}; see --web.listen-address`);
    }
    this.#timers = [
      setInterval(() => this.refresh(), REFRESH_EVERY_MS).unref(),
      setInterval(() => this.#heads.trim(), TRIM_HEADS_EVERY_MS).unref(),
    ];
    const bound = this.#server.address() as AddressInfo;
    const scheme = this.#server instanceof TlsServer ? 'https' : 'http';
    const address = bound.address.includes(':') ? `[${bound.address}]` : bound.address;
    return `${scheme}://${address}:${bound.port}${this.#services.routePrefix}`;
  }

  /** Takes up a reload. It also runs on a timer, because certificate files rotate without one. */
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

  /** Stops listening, and waits for running requests; those that outlast `graceMs` are aborted. */
  async close(graceMs: number): Promise<void> {
    this.#timers.forEach(clearInterval);
    // The HTTP server's own `close` aborts an answer that has ended but is not yet sent, and waits
    // for connections that never send a request.
    NetServer.prototype.close.call(this.#server);
    await this.#drain(graceMs);
    const aborted = this.#sockets.size > 0 ? this.#running : 0;
    if (aborted > 0)
      this.#services.log.warn({ requests: aborted }, 'aborting requests; see timeouts.shutdown');
    const closed = [...this.#sockets].map(
      (socket) => new Promise((resolve) => socket.once('close', resolve)),
    );
    for (const socket of this.#sockets) {
      // To an HTTP/1.0 proxy, a plain close is the end of a complete answer.
      if (aborted > 0 && !socket.writableEnded) socket.resetAndDestroy();
      else socket.destroy();
    }
    this.#server.close();
    await Promise.all(closed);
  }

  async #drain(graceMs: number): Promise<void> {
    const deadlineMs = performance.now() + graceMs;
    let busyMs = performance.now();
    while (this.#sockets.size > 0 && performance.now() < deadlineMs) {
      await sleep(CHECK_EVERY_MS);
      if (this.#running > 0) busyMs = performance.now();
      else if (performance.now() - busyMs > LINGER_MS) return;
    }
  }
}
