import type { IncomingHttpHeaders } from 'node:http';
import { createGunzip, type Gunzip } from 'node:zlib';
import { asBackendError, BackendError, timeoutError } from '../errors.ts';
import type { Exchange, Receiver } from './exchange.ts';

const INFLATED_PIECE_BYTES = 64 * 1024;

export type Send = (receiver: Receiver) => Exchange;
type ResponseHead = Omit<WholeResponse, 'text'>;

export interface GatherOptions {
  readonly timeoutMs: number;
  /** Bounds the body, as sent and once inflated. */
  readonly maxMiB: number;
  readonly signal?: AbortSignal;
  /** Is told the size of each piece of the body, as sent. */
  readonly onBytes?: (bytes: number) => void;
}

export interface WholeResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/** Gathers a whole response. Rejects as `receive` does. */
export async function gather(send: Send, options: GatherOptions): Promise<WholeResponse> {
  const pieces: Uint8Array[] = [];
  const head = await receive(send, options, (piece) => pieces.push(piece));
  return { ...head, text: Buffer.concat(pieces).toString() };
}

/** Passes a response's body on as it arrives. Rejects with a `BackendError`, or the signal's reason. */
export function receive(
  send: Send,
  { timeoutMs, maxMiB, signal, onBytes }: GatherOptions,
  onPiece: (piece: Uint8Array) => void,
  onStart?: () => void,
): Promise<ResponseHead> {
  let bytes = 0;
  let head: ResponseHead;
  let gunzip: Gunzip | undefined;
  let cleanUp = (): void => {};
  const checkSize = (size: number): void => {
    if (size > maxMiB * 1024 * 1024)
      throw new BackendError('limit', `sent over ${maxMiB}MiB of JSON`, { blameless: true });
  };
  return new Promise<ResponseHead>((resolve, reject) => {
    signal?.throwIfAborted();
    const accept = (piece: Uint8Array): void => {
      bytes += piece.length;
      checkSize(bytes);
      onPiece(piece);
    };
    const inflate = async (stream: Gunzip): Promise<void> => {
      for await (const piece of stream) accept(piece);
      resolve(head);
    };
    const exchange = send({
      onStart(status, headers) {
        head = { status, headers };
        onStart?.();
        if (headers['content-encoding'] !== 'gzip') return;
        gunzip = createGunzip({ chunkSize: INFLATED_PIECE_BYTES });
        gunzip.on('drain', () => exchange.resume());
        inflate(gunzip).catch((error) => reject(inflateError(error)));
      },
      onData(piece) {
        onBytes?.(piece.length);
        if (!gunzip) return accept(piece);
        checkSize(gunzip.bytesWritten + gunzip.writableLength + piece.length);
        if (!gunzip.write(piece)) exchange.pause();
      },
      onEnd: () => (gunzip ? gunzip.end() : resolve(head)),
      onError: reject,
    });
    const timer = setTimeout(() => reject(exchange.explain(timeoutError(timeoutMs))), timeoutMs);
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
