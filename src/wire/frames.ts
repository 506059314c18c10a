// +---------+--------------------+---------------------+
// | size    | CRC-32C of payload | payload, size bytes |
// | uvarint | uint32, big-endian | ChunkedReadResponse |
// +---------+--------------------+---------------------+
import { crc32c } from '../kernel/crc32c.ts';
import { FormatError, LimitError } from '../model/errors.ts';
import { plainBytes, varintSize, type Writer } from './protobuf.ts';

export const STREAMED_CONTENT_TYPE =
  'application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse';

const CHECKSUM_BYTES = 4;
const MAX_SIZE_BYTES = 7;
/** Smaller pieces of an unfinished frame are joined, so that a drip cannot pile up objects. */
const SMALL_PIECE_BYTES = 1024;

/**
 * A frame that promises 64 bytes and has 4. It goes before every reset: a proxy may turn the
 * reset into a clean end, and Prometheus also takes a cut before the payload for one.
 */
export const UNFINISHED_FRAME = Uint8Array.of(64, 0, 0, 0, 0, 0, 0, 0, 0);

export type PayloadHandler = (bytes: Uint8Array, start: number, end: number) => void;

/** Finds and checks the frames in a body that arrives in pieces of any size. */
export class FrameReader {
  /** The bytes of an unfinished frame that are being held. */
  heldBytes = 0;
  #held: Uint8Array[] = [];
  #missingBytes = 0;
  readonly #maxBytes: number;
  readonly #onPayload: PayloadHandler;

  constructor(maxBytes: number, onPayload: PayloadHandler) {
    this.#maxBytes = maxBytes;
    this.#onPayload = onPayload;
  }

  /** Payloads are views of `piece` wherever they lie within it, so it must not be reused. */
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
      this.#read(joined, 0);
    }
    this.#read(piece, at);
  }

  end(): void {
    if (this.heldBytes === 0) return;
    throw new FormatError(`the stream ends inside a frame${asText(this.#held[0], 0)}`);
  }

  #read(bytes: Uint8Array, from: number): void {
    for (let frame = from; frame < bytes.length; ) {
      let at = frame;
      let size = 0;
      let byte = 0x80;
      for (let scale = 1; byte >= 0x80 && at < bytes.length; scale *= 0x80) {
        if (at - frame === MAX_SIZE_BYTES) throw new FormatError('a frame has an absurd length');
        byte = bytes[at++];
        size += (byte & 0x7f) * scale;
      }
      if (size > this.#maxBytes) {
        const cause = `a frame of ${size} bytes is over the ${this.#maxBytes} allowed`;
        throw new LimitError('frame_bytes', cause);
      }
      const start = at + CHECKSUM_BYTES;
      if (byte >= 0x80 || start + size > bytes.length) {
        this.#missingBytes = byte >= 0x80 ? 1 : start + size - bytes.length;
        this.#hold(bytes.subarray(frame));
        return;
      }
      const end = (start + size) | 0;
      const checksum =
        (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
      if (checksum !== (crc32c(bytes, start, end) | 0)) {
        throw new FormatError(`a frame fails its checksum${asText(bytes, frame)}`);
      }
      // Five zero bytes would pass for a frame, and no writer sends an empty one.
      if (size === 0) throw new FormatError('a frame is empty');
      this.#onPayload(bytes, start, end);
      frame = end;
    }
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
function asText(bytes: Uint8Array, at: number): string {
  const text = Buffer.from(bytes.subarray(at, at + 200)).toString('latin1');
  return /^[\x20-\x7e\r\n\t]{8,}$/.test(text)
    ? `: it is the text ${JSON.stringify(text.trim())}`
    : '';
}

/** Makes room for a frame and gives the offset of its payload, which the caller then writes. */
export function beginFrame(writer: Writer, payloadSize: number): number {
  writer.reserve(varintSize(payloadSize) + CHECKSUM_BYTES + payloadSize);
  writer.varint(payloadSize);
  writer.at += CHECKSUM_BYTES;
  return writer.at;
}

export function endFrame({ bytes, at }: Writer, payloadStart: number): void {
  const checksum = crc32c(bytes, payloadStart, at);
  for (let i = 1; i <= CHECKSUM_BYTES; i++) bytes[payloadStart - i] = checksum >>> (8 * (i - 1));
}
