import type { IncomingHttpHeaders } from 'node:http';
import { constants, gunzipSync } from 'node:zlib';
import type { Dispatcher } from 'undici';
import type { StringMap } from '../../config/types.ts';
import { shorten } from '../../model/format.ts';
import { asBackendError, BackendError, StatusError } from '../errors.ts';
import { Coalescer } from './coalescer.ts';
import { type Connections, discard } from './connections.ts';
import { authorizationOf, redact, sniOf } from './credentials.ts';
import type { Target } from './target.ts';

const MAX_REDIRECTS = 3;
const MAX_ERROR_BYTES = 4096;
const SHOWN_ERROR_LENGTH = 300;

export interface Request {
  readonly method: 'GET' | 'POST';
  readonly path: string;
  /** In lower case. The target's own headers and credentials win over these. */
  readonly headers?: StringMap;
  readonly body?: Uint8Array;
  /** Passes every status to the receiver. By default, any but 200 is an error. */
  readonly anyStatus?: boolean;
}

/** Ends with one call of `onEnd` or `onError`, unless cancelled. What it throws goes to `onError`. */
export interface Receiver {
  /** How many bytes to gather for each call of `onData`, if not the default. */
  readonly pieceBytes?: number;
  onStart(status: number, headers: IncomingHttpHeaders): void;
  onData(piece: Uint8Array): void;
  onEnd(): void;
  onError(error: BackendError): void;
}

/** The OAuth 2 tokens for a server, each as the value of an `Authorization` header. */
export interface Tokens {
  /** The token endpoint's URL, without secrets. */
  readonly endpoint: string;
  /** A promise only if no valid token is cached. */
  get(): string | Promise<string>;
  /** Forgets a token that a server has refused, unless a newer one has replaced it. */
  drop(authorization: string): void;
}

/**
 * One request and its response. It follows redirects on the host, and retries once before the first
 * byte and once for a refused token.
 */
export class Exchange {
  readonly #target: Target;
  readonly #connections: Connections;
  readonly #receiver: Receiver;
  readonly #tokens: Tokens | undefined;
  readonly #coalescer = new Coalescer((bytes) => {
    try {
      if (!this.#finished) this.#receiver.onData(bytes);
    } catch (error) {
      this.#fail(error);
    }
  });
  #request: Request;
  #ownHeaders: Record<string, string> = {};
  #dispatcher: Dispatcher | undefined;
  #controller: Dispatcher.DispatchController | undefined;
  #errorResponse: { status: number; body: Buffer } | undefined;
  /** What is left of a body that came with its length. */
  #unreadBytes = Number.NaN;
  #mayRetry = true;
  #mayRenewToken = true;
  #awaitsToken = false;
  #redirects = 0;
  #finished = false;

  constructor(
    target: Target,
    connections: Connections,
    request: Request,
    receiver: Receiver,
    tokens?: Tokens,
  ) {
    this.#target = target;
    this.#connections = connections;
    this.#request = request;
    this.#receiver = receiver;
    this.#tokens = tokens;
    this.#send(false);
  }

  pause(): void {
    // If paused on the body's last byte, undici takes an idle connection's close for a truncation.
    if (this.#unreadBytes !== 0) this.#controller?.pause();
  }

  /** May deliver data before it returns, so it must not be called from a receiver. */
  resume(): void {
    this.#controller?.resume();
  }

  cancel(): void {
    this.#finished = true;
    this.#disconnect();
  }

  /** Names the token endpoint in a timeout, if the request is still waiting for its token. */
  explain<T>(error: T): T | BackendError {
    if (!this.#awaitsToken || !(error instanceof BackendError)) return error;
    if (error.fault !== 'timeout' && error.fault !== 'straggler') return error;
    const message = `${error.message} (waiting for an OAuth 2 token from ${this.#tokens?.endpoint})`;
    return new BackendError(error.fault, message, { blameless: error.blameless });
  }

  #send(fresh: boolean, token?: string): void {
    const { origin, host, connection } = this.#target;
    const { method, path, body } = this.#request;
    try {
      const authorization = token ?? this.#tokens?.get() ?? authorizationOf(connection);
      if (authorization instanceof Promise) {
        void this.#sendWhenAuthorized(fresh, authorization);
        return;
      }
      this.#ownHeaders = { ...connection.headers, ...(authorization && { authorization }) };
      const defaults = { 'user-agent': 'promweave', ...(host && { host }) };
      const headers = { ...defaults, ...this.#request.headers, ...this.#ownHeaders };
      const servername = sniOf(connection.tls_config?.server_name);
      const options = { origin, method, path, body, headers, servername };
      this.#dispatcher = this.#connections.take(fresh);
      this.#dispatcher.dispatch(options, this.#handler(this.#dispatcher));
    } catch (error) {
      // A missing secret file, say. Deferred, as the constructor may not have returned yet.
      queueMicrotask(() => this.#fail(error));
    }
  }

  async #sendWhenAuthorized(fresh: boolean, pending: Promise<string>): Promise<void> {
    this.#awaitsToken = true;
    const token = await pending.catch((error) => this.#fail(error));
    this.#awaitsToken = false;
    if (token && !this.#finished) this.#send(fresh, token);
  }

  #handler(dispatcher: Dispatcher): Dispatcher.DispatchHandler {
    const guarded =
      <A, B>(step: (a: A, b: B) => void) =>
      (controller: Dispatcher.DispatchController, a: A, b?: B): void => {
        if (this.#dispatcher !== dispatcher) return;
        this.#controller = controller;
        try {
          step(a, b as B);
        } catch (error) {
          this.#fail(error);
        }
      };
    return {
      // Its presence tells undici which of its two handler styles this is.
      onRequestStart: () => {},
      onResponseStart: guarded((status: number, headers: IncomingHttpHeaders) =>
        this.#start(status, headers),
      ),
      onResponseData: guarded((piece: Buffer) => this.#data(piece)),
      onResponseEnd: guarded(() => this.#end(dispatcher)),
      onResponseError: guarded((error: Error) => {
        this.#coalescer.end();
        if (!this.#mayRetry) throw error;
        this.#mayRetry = false;
        this.#sendAgain();
      }),
    };
  }

  #start(status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return;
    this.#unreadBytes = Number(headers['content-length']);
    this.#mayRetry = false;
    if ([301, 302, 303, 307, 308].includes(status))
      this.#follow(status, String(headers.location ?? ''));
    else if (status === 401 && this.#tokens && this.#mayRenewToken) {
      this.#mayRenewToken = false;
      this.#tokens.drop(this.#ownHeaders.authorization);
      this.#sendAgain();
    } else if (status === 200 || this.#request.anyStatus) this.#receiver.onStart(status, headers);
    else if (status === 401 || status === 403)
      throw new StatusError(status, '; check its credentials');
    else if (String(headers['content-type']).includes('html'))
      throw new StatusError(status, ' with an HTML page');
    else this.#errorResponse = { status, body: Buffer.alloc(0) };
  }

  #data(piece: Buffer): void {
    this.#unreadBytes -= piece.length;
    // A pause takes effect on the piece after it was asked for, which must not be the last.
    if (this.#unreadBytes === 0) this.#controller?.resume();
    if (!this.#errorResponse) {
      this.#coalescer.push(piece, this.#receiver.pieceBytes);
      return;
    }
    this.#errorResponse.body = Buffer.concat([this.#errorResponse.body, piece]);
    if (this.#errorResponse.body.length > MAX_ERROR_BYTES) this.#throwStatus(this.#errorResponse);
  }

  #end(dispatcher: Dispatcher): void {
    this.#dispatcher = this.#controller = undefined;
    this.#connections.release(dispatcher);
    if (this.#errorResponse) this.#throwStatus(this.#errorResponse);
    this.#coalescer.end();
    if (!this.#finished) this.#receiver.onEnd();
    this.#finished = true;
  }

  #throwStatus({ status, body }: { status: number; body: Buffer }): never {
    const text = redact(errorText(body), this.#target, this.#ownHeaders)
      .replace(/[\s\p{Cc}]+/gu, ' ')
      .trim();
    throw new StatusError(status, text && `: ${shorten(text, SHOWN_ERROR_LENGTH)}`);
  }

  #follow(status: number, location: string): void {
    const { origin, host } = this.#target;
    const url = URL.parse(location, origin + this.#request.path);
    // A server redirects to the name that it was called by.
    const namedOrigin = host ? `${new URL(origin).protocol}//${host}` : origin;
    if (!url || ![origin, namedOrigin].includes(url.origin)) {
      const detail = `, a redirect to ${url?.origin ?? 'nowhere'}; credentials do not follow to another host`;
      throw new StatusError(status, detail);
    }
    if (++this.#redirects > MAX_REDIRECTS) throw new StatusError(status, ', one redirect too many');
    this.#request = { ...this.#request, path: url.pathname + url.search };
    this.#sendAgain();
  }

  #sendAgain(): void {
    this.#disconnect();
    queueMicrotask(() => this.#finished || this.#send(true));
  }

  #disconnect(): void {
    if (this.#dispatcher) discard(this.#dispatcher);
    this.#dispatcher = this.#controller = undefined;
  }

  #fail(error: unknown): void {
    if (this.#finished) return;
    this.cancel();
    this.#receiver.onError(asBackendError(error));
  }
}

/** Prometheus compresses its errors too. The body may have been cut short. */
function errorText(body: Buffer): string {
  if (body[0] !== 0x1f || body[1] !== 0x8b) return body.toString();
  try {
    // Gzip inflates about a thousandfold at most, so this is a few megabytes at worst.
    const start = body.subarray(0, MAX_ERROR_BYTES);
    const inflated = gunzipSync(start, { finishFlush: constants.Z_SYNC_FLUSH });
    return inflated.toString('utf8', 0, MAX_ERROR_BYTES);
  } catch {
    return '';
  }
}

/** Names the status too, since the usual cause is a login page that answers 200. */
export function unexpectedContent(contentType: string): BackendError {
  const type = JSON.stringify(shorten(contentType, 100));
  return new BackendError('format', `answered 200 with the unexpected content type ${type}`);
}
