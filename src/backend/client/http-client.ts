import type { IncomingHttpHeaders } from 'node:http';
import { createGunzip, type Gunzip } from 'node:zlib';
import type { StringMap } from '../../config/types.ts';
import { formatDuration } from '../../model/units.ts';
import { asBackendError, BackendError, StatusError } from '../errors.ts';
import { Connections } from './connections.ts';
import { Exchange, type Receiver, type Request, unexpectedContent } from './exchange.ts';
import type { Target } from './target.ts';

const MAX_JSON_BYTES = 64 * 1024 * 1024;
const INFLATED_PIECE_BYTES = 64 * 1024;

export interface ApiOptions {
  readonly timeoutMs: number;
  readonly headers?: StringMap;
  readonly signal?: AbortSignal;
  /** Called with the size of each piece of the body, once inflated. It may throw to abort the call. */
  readonly hold?: (bytes: number) => void;
}

export interface ApiAnswer {
  readonly data: unknown;
  readonly warnings: readonly string[];
  readonly headers: IncomingHttpHeaders;
}

/** HTTP toward one server. */
export class HttpClient {
  /** Only `locateApi` changes it, and only its paths. */
  target: Target;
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
    let gunzip: Gunzip | undefined;
    let cleanUp = (): void => {};
    return new Promise<ApiAnswer>((resolve, reject) => {
      signal?.throwIfAborted();
      const keep = (piece: Uint8Array): void => {
        bytes += piece.length;
        checkSize(bytes);
        hold?.(piece.length);
        pieces.push(piece);
      };
      const finish = (): void =>
        resolve(parseEnvelope(Buffer.concat(pieces).toString(), responseHeaders));
      const inflate = async (stream: Gunzip): Promise<void> => {
        for await (const piece of stream) keep(piece);
        finish();
      };
      const path = `${this.target.prefix}/api/v1/${route}`;
      const exchange = this.send(
        { method: 'GET', path, headers: { ...headers, 'accept-encoding': 'gzip' } },
        {
          onStart(_, received) {
            responseHeaders = received;
            if (received['content-encoding'] !== 'gzip') return;
            gunzip = createGunzip({ chunkSize: INFLATED_PIECE_BYTES });
            inflate(gunzip).catch((error) => reject(inflateError(error)));
          },
          onData(piece) {
            if (!gunzip) return keep(piece);
            checkSize(gunzip.bytesWritten + gunzip.writableLength + piece.length);
            gunzip.write(piece);
          },
          onEnd: () => (gunzip ? gunzip.end() : finish()),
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
        gunzip?.destroy();
      };
    }).finally(() => cleanUp());
  }

  /**
   * Settles whether a path such as /graph is the server's route prefix, or a page that was pasted
   * from a browser. It is a page only if there is no API below it and there is one above it.
   * Never rejects: while the server does not tell, the path counts as a prefix.
   */
  async locateApi(options: ApiOptions): Promise<void> {
    const { ifPage, ...asPrefix } = this.target;
    if (!ifPage) return;
    for (const target of [asPrefix, { ...asPrefix, ...ifPage }]) {
      const client = new HttpClient(target);
      try {
        await client.api('status/buildinfo', options);
        this.target = target;
        return;
      } catch (error) {
        // Some web interfaces answer every unknown path with their page.
        const isMissing =
          error instanceof StatusError
            ? error.status === 404
            : asBackendError(error).fault === 'format';
        if (!isMissing) return;
      } finally {
        client.close();
      }
    }
  }

  close(): void {
    this.#connections.close();
  }
}

function checkSize(bytes: number): void {
  if (bytes > MAX_JSON_BYTES)
    throw new BackendError('limit', 'sent over 64MiB of JSON', { blameless: true });
}

function inflateError(cause: NodeJS.ErrnoException): BackendError {
  return String(cause.code).startsWith('Z_')
    ? new BackendError('format', 'sent broken gzip', { cause })
    : asBackendError(cause);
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
