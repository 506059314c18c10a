import { noteReceived } from '../../runtime/v8.ts';
import { plainBytes } from '../../wire/protobuf.ts';

const USUAL_PIECE_BYTES = 64 * 1024;
const MAX_WAIT_MS = 3;

/**
 * Joins the pieces of a body that come close together. Prometheus sends a frame or a few at a
 * time, so joining them spreads the fixed cost of a piece over many frames.
 */
export class Coalescer {
  readonly #deliver: (bytes: Uint8Array) => void;
  #pieces: Uint8Array[] = [];
  #size = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `deliver` must not throw. */
  constructor(deliver: (bytes: Uint8Array) => void) {
    this.#deliver = deliver;
  }

  /** Delivers at once when it has `pieceBytes`. */
  push(piece: Uint8Array, pieceBytes = USUAL_PIECE_BYTES): void {
    if (this.#pieces.push(piece) === 1) {
      if (this.#timer) this.#timer.refresh();
      else this.#timer = setTimeout(() => this.#flush(), MAX_WAIT_MS);
    }
    this.#size += piece.length;
    if (this.#size >= pieceBytes) this.#flush();
  }

  /** Stops waiting, and delivers what there is. */
  end(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#flush();
  }

  #flush(): void {
    const pieces = this.#pieces;
    if (pieces.length === 0) return;
    const joined = plainBytes(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces, this.#size));
    this.#pieces = [];
    this.#size = 0;
    noteReceived(joined.length);
    this.#deliver(joined);
  }
}
