import type { IncomingMessage } from 'node:http';
import { BadRequestError, LimitError } from '../model/errors.ts';
import { formatBytes, formatDuration } from '../model/units.ts';
import type { Read } from '../read/read.ts';

/** Charged for the objects around each piece, which dominate when a body arrives byte by byte. */
const PIECE_OVERHEAD_BYTES = 512;

/**
 * The request's body, within `limits.request_bytes` and the read's memory. `checkSize` is called
 * with the size so far, and throws if the route takes less.
 */
export function readBody(
  incoming: IncomingMessage,
  read: Read,
  checkSize?: (bytes: number) => void,
): Promise<Buffer> {
  const { limits, timeouts } = read.config;
  const tooLarge = (): LimitError =>
    new LimitError(
      'request_bytes',
      `the request is over the ${formatBytes(limits.request_bytes)} allowed`,
      413,
    );
  return new Promise((resolve, reject) => {
    read.signal.throwIfAborted();
    if (Number(incoming.headers['content-length']) > limits.request_bytes) throw tooLarge();
    const { uploads } = read.lease.budget;
    uploads.add(read.lease);
    const pieces: Buffer[] = [];
    let size = 0;
    const stop = (error?: unknown): void => {
      clearTimeout(timer);
      uploads.delete(read.lease);
      incoming.off('data', onData).off('end', stop);
      read.signal.removeEventListener('abort', onAbort);
      read.lease.add(-pieces.length * PIECE_OVERHEAD_BYTES);
      if (error) reject(error);
      else resolve(Buffer.concat(pieces));
      pieces.length = 0;
    };
    const onData = (piece: Buffer): void => {
      try {
        size += piece.length;
        if (size > limits.request_bytes) throw tooLarge();
        checkSize?.(size);
        read.lease.add(piece.length + PIECE_OVERHEAD_BYTES);
        pieces.push(piece);
      } catch (error) {
        stop(error);
      }
    };
    const onAbort = (): void => stop(read.signal.reason);
    const timer = setTimeout(() => {
      const allowed = formatDuration(timeouts.client_stall);
      stop(
        new BadRequestError(
          `the request did not arrive within ${allowed}; see timeouts.client_stall`,
        ),
      );
    }, timeouts.client_stall);
    read.signal.addEventListener('abort', onAbort);
    incoming.on('data', onData).on('end', stop);
  });
}
