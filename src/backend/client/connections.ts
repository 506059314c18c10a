import { buildConnector, Client, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { sniOf, tlsOptionsOf } from './credentials.ts';
import type { Target } from './target.ts';

const MAX_IDLE = 32;
const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_MS = 45_000;

/**
 * The connections to one server. Each request has an undici dispatcher to itself, because
 * destroying a dispatcher ends its request in any state, and aborting the request does not.
 */
export class Connections {
  readonly #target: Target;
  #idle: Dispatcher[] = [];
  /** The dispatchers that were made with the certificates now in force. */
  #current = new WeakSet<Dispatcher>();
  #certificates = '';
  #closed = false;

  constructor(target: Target) {
    this.#target = target;
  }

  take(fresh: boolean): Dispatcher {
    const { origin, connection } = this.#target;
    const tls = origin.startsWith('https:') ? tlsOptionsOf(connection.tls_config) : undefined;
    const certificates = tls ? `${tls.ca}${tls.cert}${tls.key}` : '';
    if (certificates !== this.#certificates) {
      this.#certificates = certificates;
      this.#dropAll();
    }
    const idle = fresh ? undefined : this.#idle.pop();
    if (idle) return idle;
    // Callers set their own timeouts: undici's would count the time spent waiting for the client.
    const options = { headersTimeout: 0, bodyTimeout: 0, keepAliveTimeout: KEEP_ALIVE_MS };
    const connect = { ...tls, timeout: CONNECT_TIMEOUT_MS };
    const dispatcher = connection.proxy_url
      ? new ProxyAgent({
          ...options,
          uri: connection.proxy_url,
          requestTls: connect,
          proxyTunnel: false,
          clientFactory: proxyClient,
        })
      : new Client(origin, { ...options, connect });
    this.#current.add(dispatcher);
    return dispatcher;
  }

  release(dispatcher: Dispatcher): void {
    const reusable = !this.#closed && this.#current.has(dispatcher) && this.#idle.length < MAX_IDLE;
    if (reusable) this.#idle.push(dispatcher);
    else discard(dispatcher);
  }

  /** Reads that are running may still make requests; their connections are just not kept. */
  close(): void {
    this.#closed = true;
    this.#dropAll();
  }

  #dropAll(): void {
    this.#current = new WeakSet();
    for (const dispatcher of this.#idle.splice(0)) discard(dispatcher);
  }
}

/** By default, undici names an HTTPS proxy in the handshake even by its IP address. */
function proxyClient(origin: URL): Dispatcher {
  const connect = buildConnector({ timeout: CONNECT_TIMEOUT_MS });
  return new Pool(origin, {
    connect: (options, done) => connect({ ...options, servername: sniOf(origin.hostname) }, done),
  });
}

export function discard(dispatcher: Dispatcher): void {
  // Deferred, because undici's parser may be on the stack.
  queueMicrotask(() => dispatcher.destroy().catch(() => {}));
}
