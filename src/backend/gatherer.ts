import { plainBytes } from '../wire/protobuf.ts';

const MAX_GATHERED_BYTES = 64 * 1024;

/**
 * Joins the pieces that come out of one read of a socket. Prometheus flushes after every frame,
 * so there may be hundreds, and all that is done for each piece is then done once.
 */
export class Gatherer {
  readonly #deliver: (bytes: Uint8Array) => void;
  readonly #flushSoon = (): void => this.flush();
  #pieces: Uint8Array[] = [];
  #size = 0;

  /** `deliver` must not throw. */
  constructor(deliver: (bytes: Uint8Array) => void) {
    this.#deliver = deliver;
  }

  push(piece: Uint8Array): void {
    if (this.#pieces.push(piece) === 1) process.nextTick(this.#flushSoon);
    this.#size += piece.length;
    if (this.#size >= MAX_GATHERED_BYTES) this.flush();
  }

  flush(): void {
    const pieces = this.#pieces;
    if (pieces.length === 0) return;
    const joined = plainBytes(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces, this.#size));
    this.#pieces = [];
    this.#size = 0;
    this.#deliver(joined);
  }
}
