import type { IncomingHttpHeaders } from 'node:http';
import type { StringMap } from '../../config/types.ts';
import { formatDuration } from '../../model/units.ts';
import { BackendError } from '../errors.ts';
import { Connections } from './connections.ts';
import { Exchange, type Receiver, type Request, unexpectedContent } from './exchange.ts';
import type { Target } from './target.ts';

const MAX_JSON_BYTES = 64 * 1024 * 1024;

export interface ApiOptions {
  readonly timeoutMs: number;
  readonly headers?: StringMap;
  readonly signal?: AbortSignal;
  /** Called with the size of each piece of the body. It may throw to abort the call. */
  readonly hold?: (bytes: number) => void;
}

export interface ApiAnswer {
  readonly data: unknown;
  readonly warnings: readonly string[];
  readonly headers: IncomingHttpHeaders;
}

/** HTTP toward one server. */
export class HttpClient {
  readonly target: Target;
  readonly #connections: Connections;

  constructor(target: Target) {
    this.target = target;
    this.#connections = new Connections(target);
  }

  send(request: Request, receiver: Receiver): Exchange {
    return new Exchange(this.target, this.#connections, request, receiver);
  }

  /** Calls a route of Prometheus's JSON API. Rejects with a `BackendError`, or the signal's reason. */
  api(route: string, { timeoutMs, headers, signal, hold }: ApiOptions): Promise<ApiAnswer> {
    const pieces: Uint8Array[] = [];
    let bytes = 0;
    let responseHeaders: IncomingHttpHeaders = {};
    let cleanUp = (): void => {};
    return new Promise<ApiAnswer>((resolve, reject) => {
      signal?.throwIfAborted();
      const exchange = this.send(
        { method: 'GET', path: `${this.target.prefix}/api/v1/${route}`, headers },
        {
          onStart(_, received) {
            responseHeaders = received;
          },
          onData(piece) {
            bytes += piece.length;
            if (bytes > MAX_JSON_BYTES) throw new BackendError('limit', 'sent over 64MiB of JSON');
            hold?.(piece.length);
            pieces.push(piece);
          },
          onEnd: () => resolve(parseEnvelope(Buffer.concat(pieces).toString(), responseHeaders)),
          onError: reject,
        },
      );
      const timer = setTimeout(() => {
        reject(new BackendError('timeout', `no answer within ${formatDuration(timeoutMs)}`));
      }, timeoutMs);
      const abort = (): void => reject(signal?.reason);
      signal?.addEventListener('abort', abort);
      cleanUp = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        exchange.cancel();
      };
    }).finally(() => cleanUp());
  }

  close(): void {
    this.#connections.close();
  }
}

function parseEnvelope(text: string, headers: IncomingHttpHeaders): ApiAnswer {
  let envelope: { status?: unknown; data?: unknown; warnings?: unknown } | null;
  try {
    envelope = JSON.parse(text);
  } catch {
    const type = String(headers['content-type'] ?? '');
    throw type.includes('json')
      ? new BackendError('format', 'sent broken JSON')
      : unexpectedContent(type);
  }
  if (envelope?.status !== 'success')
    throw new BackendError('format', 'sent JSON that reports no success');
  const warnings = Array.isArray(envelope.warnings) ? envelope.warnings.map(String) : [];
  return { data: envelope.data, warnings, headers };
}

/** The `data` of the label routes. Some servers send null for an empty list. */
export function stringsOf({ data }: ApiAnswer): string[] {
  const list = data ?? [];
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return list;
  throw new BackendError('format', 'sent something other than a list of strings');
}
