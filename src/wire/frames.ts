// +---------+--------------------+---------------------+
// | size    | CRC-32C of payload | payload, size bytes |
// | uvarint | uint32, big-endian | ChunkedReadResponse |
// +---------+--------------------+---------------------+

import { FormatError } from '../model/errors.ts';
import * as abi from '../wasm/abi.ts';
import { workspace } from '../wasm/workspace.ts';
import { plainBytes, varintSize, type Writer } from './protobuf.ts';

export const STREAMED_CONTENT_TYPE =
  'application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse';

/** Smaller pieces of an unfinished frame are joined, so that a drip cannot pile up objects. */
const SMALL_PIECE_BYTES = 1024;

/**
 * A frame that promises 64 bytes and has 4. It goes before every reset: a proxy may turn the
 * reset into a clean end, and Prometheus also takes a cut before the payload for one.
 */
export const UNFINISHED_FRAME = Uint8Array.of(64, 0, 0, 0, 0, 0, 0, 0, 0);

/** Where the whole frames of a block end, and how many bytes the one behind them lacks at least. */
export interface Rest {
  readonly start: number;
  readonly missingBytes: number;
}

/** Makes blocks that begin with a frame, of a body that arrives in pieces of any size. */
export class FrameJoiner {
  /** The bytes of an unfinished frame that are being held. */
  heldBytes = 0;
  #held: Uint8Array[] = [];
  #missingBytes = 0;
  readonly #readFrames: (block: Uint8Array) => Rest;

  constructor(readFrames: (block: Uint8Array) => Rest) {
    this.#readFrames = readFrames;
  }

  /** Blocks are views of `piece` wherever they lie within it, so it must not be reused. */
  push(piece: Uint8Array): void {
    let at = 0;
    while (this.heldBytes > 0 && at < piece.length) {
      const part = piece.subarray(at, at + this.#missingBytes);
      at += part.length;
      this.#missingBytes -= part.length;
      this.#hold(part);
      if (this.#missingBytes > 0) return;
      const joined = plainBytes(Buffer.concat(this.#held));
      this.#held = [];
      this.heldBytes = 0;
      this.#read(joined);
    }
    if (at < piece.length) this.#read(at === 0 ? piece : piece.subarray(at));
  }

  end(): void {
    if (this.heldBytes === 0) return;
    throw new FormatError(`the stream ends inside a frame${asText(this.#held[0], 0)}`);
  }

  #read(block: Uint8Array): void {
    const { start, missingBytes } = this.#readFrames(block);
    this.#missingBytes = missingBytes;
    if (missingBytes > 0) this.#hold(block.subarray(start));
  }

  #hold(part: Uint8Array): void {
    const last = this.#held.at(-1);
    if (last && last.length + part.length < SMALL_PIECE_BYTES) {
      this.#held[this.#held.length - 1] = Buffer.concat([last, part]);
    } else this.#held.push(part);
    this.heldBytes += part.length;
  }
}

/** Prometheus 2 appends the text of an error to a stream that has begun, and that is worth showing. */
export function asText(bytes: Uint8Array, at: number): string {
  const text = Buffer.from(bytes.subarray(at, at + 200)).toString('latin1');
  return /^[\x20-\x7e\r\n\t]{8,}$/.test(text)
    ? `: it is the text ${JSON.stringify(text.trim())}`
    : '';
}

/** Makes room for a frame and begins it. The caller writes the payload, and seals it later. */
export function beginFrame(writer: Writer, payloadSize: number): void {
  writer.reserve(varintSize(payloadSize) + abi.CHECKSUM_BYTES + payloadSize);
  writer.varint(payloadSize);
  writer.at += abi.CHECKSUM_BYTES;
}

/** Fills in the checksums of the frames that make up the last `size` bytes written. */
export function sealFrames({ bytes, at }: Writer, size: number): void {
  if (size === 0) return;
  const space = workspace.withRoom(size);
  space.bytes.set(bytes.subarray(at - size, at));
  space.wasm.sealFrames(size);
  bytes.set(space.view(0, size), at - size);
}
