import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { TLSSocket } from 'node:tls';
import { formatDuration } from '../model/units.ts';
import { checkAnswered } from '../read/partial.ts';
import { CanceledError } from '../read/report.ts';
import type { RequestContext } from '../read/request.ts';
import { PARTIAL_HEADER } from '../wire/frames.ts';
import { partialGroups } from './disclosure.ts';

/** Bodies go out in slices, and a client must take each one within `timeouts.client_stall`. */
export const SLICE_BYTES = 256 * 1024;
/** A read blocked this long gives up its place: PromQL opens all streams before reading. */
const GIVE_UP_PLACE_MS = 100;
const RESET_GRACE_MS = 1000;

export function acceptsGzip(headers: IncomingHttpHeaders): boolean {
  return /(^|,)\s*gzip\s*(,|$|;\s*q=(1|0\.\d*[1-9]))/i.test(String(headers['accept-encoding']));
}

/** Whether to compress an answer. It tells caches so, beside any other header that they must heed. */
export function negotiateGzip(outgoing: ServerResponse): boolean {
  outgoing.appendHeader('vary', 'accept-encoding');
  return acceptsGzip(outgoing.req.headers);
}

/** The body of a 200, with backpressure. The status goes out with the first bytes. */
export class ResponseWriter {
  /** The value of the partial header, if one has been sent. */
  announcedGroups: string | undefined;
  readonly #outgoing: ServerResponse;
  readonly #request: RequestContext;
  readonly #headers: OutgoingHttpHeaders;

  constructor(outgoing: ServerResponse, request: RequestContext, headers: OutgoingHttpHeaders) {
    this.#outgoing = outgoing;
    this.#request = request;
    this.#headers = headers;
  }

  get isBlocked(): boolean {
    return this.#outgoing.writableNeedDrain;
  }

  /** Queues bytes without waiting; for a little at a time. */
  write(bytes: Uint8Array): void {
    if (bytes.length === 0 || this.#outgoing.destroyed) return;
    this.#begin();
    this.#request.report.stats.bytes += bytes.length;
    this.#outgoing.write(bytes);
  }

  /** Writes at the client's pace. Throws if the read is aborted. */
  async send(bytes: Uint8Array): Promise<void> {
    let at = 0;
    do {
      this.write(bytes.subarray(at, at + SLICE_BYTES));
      at += SLICE_BYTES;
      if (this.isBlocked) await this.#until('drain');
    } while (at < bytes.length);
  }

  /**
   * Sends the rest; the length goes with it where nothing has been sent before. `onSent` is told the
   * size of each piece that has gone, up to a small last one.
   */
  async end(pieces: Uint8Array[], onSent?: (bytes: number) => void): Promise<void> {
    this.#request.signal.throwIfAborted();
    checkAnswered(this.#request);
    this.#begin(pieces.reduce((sum, piece) => sum + piece.length, 0));
    const last = (pieces.at(-1)?.length ?? Infinity) <= SLICE_BYTES ? pieces.pop() : undefined;
    // Small pieces are queued together, so that they leave in one system call.
    for (let queued = 0, piece = pieces.shift(); piece; piece = pieces.shift()) {
      queued += piece.length;
      if (queued <= SLICE_BYTES) this.write(piece);
      else {
        await this.send(piece);
        queued = 0;
      }
      onSent?.(piece.length);
    }
    this.#request.report.stats.bytes += last?.length ?? 0;
    this.#outgoing.end(last);
    if (!this.#outgoing.writableFinished) await this.#until('finish');
  }

  /** Sends some last bytes if the client is reading, and aborts the connection. */
  reset(last?: Uint8Array): void {
    const outgoing = this.#outgoing;
    const isReading =
      !outgoing.destroyed && !(this.#request.signal.reason instanceof CanceledError);
    if (!last || outgoing.writableEnded || !isReading) {
      this.#abandon();
      return;
    }
    this.#begin();
    const timer = setTimeout(() => this.#abandon(), RESET_GRACE_MS).unref();
    outgoing.write(last, () => {
      clearTimeout(timer);
      outgoing.destroy();
    });
  }

  /**
   * Sends a TCP reset, because to an HTTP/1.0 client a plain close looks like the end of a
   * complete answer. Node can send a reset only without TLS.
   */
  #abandon(): void {
    const { socket } = this.#outgoing;
    if (socket && !socket.destroyed && !(socket instanceof TLSSocket)) socket.resetAndDestroy();
    this.#outgoing.destroy();
  }

  #begin(length?: number): void {
    if (this.#outgoing.headersSent) return;
    const headers: OutgoingHttpHeaders = { 'x-accel-buffering': 'no', ...this.#headers };
    this.announcedGroups = partialGroups(this.#request.report);
    if (this.announcedGroups) {
      headers[PARTIAL_HEADER] = this.announcedGroups;
      headers['cache-control'] = 'no-store';
    }
    if (length !== undefined) headers['content-length'] = length;
    this.#outgoing.writeHead(200, headers);
  }

  #until(event: 'drain' | 'finish'): Promise<void> {
    const request = this.#request;
    const stallMs = request.config.timeouts.client_stall;
    return new Promise((resolve, reject) => {
      request.signal.throwIfAborted();
      const stop = (): void => {
        clearTimeout(timer);
        this.#outgoing.off(event, stop);
        request.signal.removeEventListener('abort', stop);
        if (request.signal.aborted) reject(request.signal.reason);
        else resolve();
      };
      const stalled = (): void =>
        request.abort(
          new CanceledError(
            `the client read nothing for ${formatDuration(stallMs)}; see timeouts.client_stall`,
          ),
        );
      let timer = setTimeout(() => {
        request.giveUpPlace();
        timer = setTimeout(stalled, Math.max(1, stallMs - GIVE_UP_PLACE_MS));
      }, GIVE_UP_PLACE_MS);
      this.#outgoing.on(event, stop);
      request.signal.addEventListener('abort', stop);
    });
  }
}
