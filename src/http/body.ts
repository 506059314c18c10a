import type { IncomingMessage } from 'node:http';
import type { Limits } from '../config/types.ts';
import { BadRequestError, LimitError } from '../model/errors.ts';
import { formatBytes, formatDuration } from '../model/units.ts';
import type { RequestContext } from '../read/request.ts';

/** Charged for the objects around each piece, which dominate when a body arrives byte by byte. */
const PIECE_OVERHEAD_BYTES = 512;

/**
 * The request's body, within `limits.request_bytes` and the read's memory. `checkSize` is called
 * with the size so far, and throws if the route takes less.
 */
export function readBody(
  incoming: IncomingMessage,
  request: RequestContext,
  checkSize?: (bytes: number) => void,
): Promise<Buffer> {
  const { limits, timeouts } = request.config;
  const tooLarge = (): LimitError =>
    new LimitError(
      'request_bytes',
      `the request is over the ${formatBytes(limits.request_bytes)} allowed`,
      413,
    );
  return new Promise((resolve, reject) => {
    request.signal.throwIfAborted();
    if (Number(incoming.headers['content-length']) > limits.request_bytes) throw tooLarge();
    const { uploads } = request.lease.budget;
    uploads.add(request.lease);
    const pieces: Buffer[] = [];
    let size = 0;
    const stop = (error?: unknown): void => {
      clearTimeout(timer);
      uploads.delete(request.lease);
      incoming.off('data', onData).off('end', stop);
      request.signal.removeEventListener('abort', onAbort);
      request.lease.add(-pieces.length * PIECE_OVERHEAD_BYTES);
      if (error) reject(error);
      else resolve(Buffer.concat(pieces));
      pieces.length = 0;
    };
    const onData = (piece: Buffer): void => {
      try {
        size += piece.length;
        if (size > limits.request_bytes) throw tooLarge();
        checkSize?.(size);
        request.lease.add(piece.length + PIECE_OVERHEAD_BYTES);
        pieces.push(piece);
      } catch (error) {
        stop(error);
      }
    };
    const onAbort = (): void => stop(request.signal.reason);
    const timer = setTimeout(() => {
      const allowed = formatDuration(timeouts.client_stall);
      stop(
        new BadRequestError(
          `the request did not arrive within ${allowed}; see timeouts.client_stall`,
        ),
      );
    }, timeouts.client_stall);
    request.signal.addEventListener('abort', onAbort);
    incoming.on('data', onData).on('end', stop);
  });
}

/** Room for the parameters that are not `match[]`. */
const OTHER_PARAMETERS = 100;
const [PERCENT, PLUS, SPACE] = Buffer.from('%+ ');

/** Splits a form or a query string at each `&`. Throws if it has more parameters than any route takes. */
export function splitForm(form: string, limits: Limits): string[] {
  const most = Math.min(limits.queries + OTHER_PARAMETERS, form.length + 1);
  const pairs = form.split('&', most + 1);
  if (pairs.length > most)
    throw new LimitError('queries', `the request has more than ${most} parameters`);
  return pairs;
}

/**
 * The values of each parameter in a form, which is given as one character for each byte.
 * `URLSearchParams` would build a string for each `+`, which takes many times the form's memory.
 */
export function parseForm(form: string, limits: Limits): Map<string, string[]> {
  const parameters = new Map<string, string[]>();
  for (const pair of splitForm(form, limits)) {
    const at = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const name = decode(pair.slice(0, at));
    const values = parameters.get(name) ?? [];
    values.push(decode(pair.slice(at + 1)));
    parameters.set(name, values);
  }
  return parameters;
}

function decode(text: string): string {
  const bytes = Buffer.from(text, 'latin1');
  let size = 0;
  for (let at = 0; at < bytes.length; at++) {
    const escaped =
      bytes[at] === PERCENT ? 16 * hexDigit(bytes[at + 1]) + hexDigit(bytes[at + 2]) : Number.NaN;
    if (Number.isNaN(escaped)) bytes[size++] = bytes[at] === PLUS ? SPACE : bytes[at];
    else {
      bytes[size++] = escaped;
      at += 2;
    }
  }
  return bytes.toString('utf8', 0, size);
}

function hexDigit(byte = 0): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x61 + 10 : Number.NaN;
}
