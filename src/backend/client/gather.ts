import type { IncomingHttpHeaders } from 'node:http';
import { createGunzip, type Gunzip } from 'node:zlib';
import { formatDuration } from '../../model/units.ts';
import { asBackendError, BackendError } from '../errors.ts';
import type { Exchange, Receiver } from './exchange.ts';

const INFLATED_PIECE_BYTES = 64 * 1024;

export interface GatherOptions {
  readonly timeoutMs: number;
  /** Bounds the body, as sent and once inflated. */
  readonly maxMiB: number;
  readonly signal?: AbortSignal;
  /** Called with the size of each piece of the body, once inflated. It may throw to abort the call. */
  readonly charge?: (bytes: number) => void;
}

export interface WholeResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/** Gathers a whole response. Rejects with a `BackendError`, or the signal's reason. */
export function gather(
  send: (receiver: Receiver) => Exchange,
  { timeoutMs, maxMiB, signal, charge }: GatherOptions,
): Promise<WholeResponse> {
  const pieces: Uint8Array[] = [];
  let bytes = 0;
  let head: Omit<WholeResponse, 'text'>;
  let gunzip: Gunzip | undefined;
  let cleanUp = (): void => {};
  const checkSize = (size: number): void => {
    if (size > maxMiB * 1024 * 1024)
      throw new BackendError('limit', `sent over ${maxMiB}MiB of JSON`, { blameless: true });
  };
  return new Promise<WholeResponse>((resolve, reject) => {
    signal?.throwIfAborted();
    const keep = (piece: Uint8Array): void => {
      bytes += piece.length;
      checkSize(bytes);
      charge?.(piece.length);
      pieces.push(piece);
    };
    const finish = (): void => resolve({ ...head, text: Buffer.concat(pieces).toString() });
    const inflate = async (stream: Gunzip): Promise<void> => {
      for await (const piece of stream) keep(piece);
      finish();
    };
    const exchange = send({
      onStart(status, headers) {
        head = { status, headers };
        if (headers['content-encoding'] !== 'gzip') return;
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
    });
    const timer = setTimeout(() => {
      const late = new BackendError('timeout', `no answer within ${formatDuration(timeoutMs)}`);
      reject(exchange.explain(late));
    }, timeoutMs);
    const abort = (): void => reject(exchange.explain(signal?.reason));
    signal?.addEventListener('abort', abort);
    cleanUp = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
      exchange.cancel();
      gunzip?.destroy();
    };
  }).finally(() => cleanUp());
}

function inflateError(cause: NodeJS.ErrnoException): BackendError {
  return String(cause.code).startsWith('Z_')
    ? new BackendError('format', 'sent broken gzip', { cause })
    : asBackendError(cause);
}
