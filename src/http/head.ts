// Bounds a request's head: its URL and its headers.

import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Limits } from '../config/types.ts';
import { GatewayError } from '../model/errors.ts';
import { formatBytes } from '../model/units.ts';
import { splitForm } from './body.ts';

/** As in Prometheus. Grafana puts every value of a variable into the URL when "All" is chosen. */
export const MAX_HEAD_BYTES = 1024 * 1024 + 4096;
/** Only the query string needs that much. The path and the headers each keep a small bound. */
const MAX_PATH_BYTES = 16 * 1024;
const MAX_HEADERS_BYTES = 64 * 1024;
const LINGER_MS = 1000;

export function checkHead({ url = '', rawHeaders }: IncomingMessage, limits: Limits): void {
  const pathBytes = url.includes('?') ? url.indexOf('?') : url.length;
  if (pathBytes > MAX_PATH_BYTES)
    throw new GatewayError(
      414,
      `the URL's path is over the ${formatBytes(MAX_PATH_BYTES)} allowed`,
    );
  if (rawHeaders.reduce((sum, { length }) => sum + length, 0) > MAX_HEADERS_BYTES)
    throw new GatewayError(
      431,
      `the headers are over the ${formatBytes(MAX_HEADERS_BYTES)} allowed`,
    );
  // Hono's parser takes quadratic time in the number of parameters.
  splitForm(url.slice(pathBytes), limits);
}

/** Answers a request that Node could not parse. Node's own answer has no body to say why. */
export function refuseUnparsed(
  { code }: NodeJS.ErrnoException,
  socket: Duplex,
  isAnswering: boolean,
): void {
  if (socket.writableEnded) return;
  if (isAnswering || !socket.writable || !/^HPE_|^ERR_HTTP_REQUEST_TIMEOUT$/.test(code ?? '')) {
    socket.destroy();
    return;
  }
  let [status, cause] = ['400 Bad Request', 'the request is not valid HTTP/1.1'];
  if (code === 'HPE_HEADER_OVERFLOW') {
    status = '431 Request Header Fields Too Large';
    cause = `the URL and headers are over the ${formatBytes(MAX_HEAD_BYTES)} allowed; send long selectors by POST`;
  } else if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    [status, cause] = ['408 Request Timeout', 'the request did not arrive in time'];
  socket.end(
    `HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-type: text/plain\r\ncontent-length: ${cause.length + 1}\r\n\r\n${cause}\n`,
  );
  // Closing at once would reset a client that is still sending, before it reads the answer.
  setTimeout(() => socket.destroy(), LINGER_MS).unref();
}

/** A head up to this size is ordinary, and is never a reason to close its connection. */
const ORDINARY_BYTES = 16 * 1024;
const MAX_TOTAL_BYTES = 32 * 1024 * 1024;

/**
 * Node buffers a request's line and headers before any route sees them, and so outside the memory
 * budget. A head may be large, so this bounds what all unfinished ones hold together.
 */
export class UnfinishedHeads {
  /** The connections that await a request, with the bytes that each had read when it began to. */
  readonly #waiting = new Map<Socket, number>();

  /** For a new connection, and for one whose last answer has ended. */
  awaitRequest(socket: Socket): void {
    if (!socket.destroyed) this.#waiting.set(socket, socket.bytesRead);
  }

  forget(socket: Socket): void {
    this.#waiting.delete(socket);
  }

  /** Closes the connections with the largest unfinished heads, until the rest fit. */
  trim(): void {
    const large: { socket: Socket; bytes: number }[] = [];
    for (const [socket, before] of this.#waiting) {
      const bytes = socket.bytesRead - before;
      if (bytes > ORDINARY_BYTES) large.push({ socket, bytes });
    }
    let total = 0;
    for (const { socket, bytes } of large.sort((a, b) => a.bytes - b.bytes)) {
      total += bytes;
      if (total > MAX_TOTAL_BYTES) socket.destroy();
    }
  }
}
