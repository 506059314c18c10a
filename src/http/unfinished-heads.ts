import type { Socket } from 'node:net';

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
