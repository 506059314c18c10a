// Allocation-free protobuf reading and writing for series. Messages off the hot path
// go through protobufjs; see messages.ts. https://protobuf.dev/programming-guides/encoding/
import { FormatError } from '../model/errors.ts';

const VARINT = 0;
const FIXED_64 = 1;
const SIZED = 2;
const FIXED_32 = 5;
const TWO_TO_32 = 2 ** 32;

export const sizedTag = (field: number): number => (field << 3) | SIZED;

export class Reader {
  readonly bytes: Uint8Array;
  at: number;
  /** The end of the current message; nothing is read past it. */
  end: number;

  constructor(bytes: Uint8Array, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.at = start;
    this.end = end;
  }

  /** Signed, and exact within ±2^53. */
  varint(): number {
    const first = this.bytes[this.at];
    if (first < 0x80 && this.at < this.end) {
      this.at++;
      return first;
    }
    return this.#longVarint();
  }

  /** Reads the size of a sized field, and gives the offset at which the field ends. */
  sized(): number {
    const size = this.varint();
    if (size < 0 || size > this.end - this.at) {
      throw new FormatError('a protobuf field runs past the end of its message');
    }
    return this.at + (size | 0);
  }

  /** Reads a sized field, and gives a view of its contents. */
  contents(): Uint8Array {
    const end = this.sized();
    const contents = this.bytes.subarray(this.at, end);
    this.at = end;
    return contents;
  }

  /** Half of a fixed 64-bit field. */
  word(): number {
    const { bytes, at } = this;
    this.#advance(4);
    return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
  }

  skip(tag: number): void {
    const type = tag < 8 ? -1 : tag & 7;
    if (type === VARINT) this.varint();
    else if (type === SIZED) this.at = this.sized();
    else if (type === FIXED_64) this.#advance(8);
    else if (type === FIXED_32) this.#advance(4);
    else throw new FormatError(`${tag} is not a protobuf tag`);
  }

  #advance(bytes: number): void {
    this.at += bytes;
    if (this.at > this.end) throw new FormatError('a protobuf message ends inside a number');
  }

  #longVarint(): number {
    const { bytes, end } = this;
    let at = this.at;
    let low = 0;
    let high = 0;
    for (let shift = 0; shift < 70 && at < end; shift += 7) {
      const byte = bytes[at++];
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift === 28) high = bits >> 4;
      else if (shift > 28) high |= bits << (shift - 32);
      if (byte < 0x80) {
        this.at = at;
        return high * TWO_TO_32 + (low >>> 0);
      }
    }
    throw new FormatError('a protobuf varint has no end');
  }
}

/** For the integers that a number holds exactly. */
export function varintSize(value: number): number {
  if (value < 0x80) return value < 0 ? 10 : 1;
  if (value < 2 ** 28) return value < 2 ** 14 ? 2 : value < 2 ** 21 ? 3 : 4;
  if (value < 2 ** 42) return value < 2 ** 35 ? 5 : 6;
  return value < 2 ** 49 ? 7 : 8;
}

/** The size of a sized field with a one-byte tag. */
export function fieldSize(payloadSize: number): number {
  return 1 + varintSize(payloadSize) + payloadSize;
}

/** Appends to a buffer. The caller reserves room first, once for a whole message. */
export class Writer {
  bytes: Uint8Array = new Uint8Array(0);
  at = 0;
  #start = 0;
  readonly #pieceBytes: number;
  readonly #charge: ((bytes: number) => void) | undefined;

  /** `charge` is called with the bytes by which the buffer will grow or shrink, and may throw. */
  constructor(pieceBytes: number, charge?: (bytes: number) => void) {
    this.#pieceBytes = pieceBytes;
    this.#charge = charge;
  }

  /** Bytes written and not yet taken. */
  get size(): number {
    return this.at - this.#start;
  }

  reserve(size: number): void {
    if (this.at + size <= this.bytes.length) return;
    const pending = this.bytes.subarray(this.#start, this.at);
    // The first piece is small, as most answers are.
    const usual = this.bytes.length === 0 ? this.#pieceBytes / 8 : this.#pieceBytes;
    const capacity = Math.max(usual, 2 * pending.length + size);
    this.#charge?.(capacity - this.bytes.length);
    this.bytes = new Uint8Array(Buffer.allocUnsafeSlow(capacity).buffer);
    this.bytes.set(pending);
    this.#start = 0;
    this.at = pending.length;
  }

  /** Hands over what was written, but for the last `keep` bytes. It is the caller's to keep. */
  take(keep = 0): Uint8Array {
    const piece = this.bytes.subarray(this.#start, Math.max(this.#start, this.at - keep));
    this.#start += piece.length;
    return piece;
  }

  /** Like `take`, but the bytes are valid only until the next write. */
  lend(): Uint8Array {
    const piece = this.take();
    this.#start = this.at = 0;
    // Drop a buffer that grew for one huge series, so that it does not pin its memory.
    if (this.bytes.length > 4 * this.#pieceBytes) {
      this.#charge?.(-this.bytes.length);
      this.bytes = new Uint8Array(0);
    }
    return piece;
  }

  byte(value: number): void {
    this.bytes[this.at++] = value;
  }

  varint(value: number): void {
    const { bytes } = this;
    let at = this.at;
    let low = value | 0;
    let high = Math.floor(value / TWO_TO_32) | 0;
    while (high !== 0 || (low & ~0x7f) !== 0) {
      bytes[at++] = low | 0x80;
      low = (low >>> 7) | (high << 25);
      high >>>= 7;
    }
    bytes[at] = low;
    this.at = at + 1;
  }

  /** A one-byte tag, and the number or size behind it. */
  field(tag: number, value: number): void {
    this.byte(tag);
    if (value >= 0 && value < 0x80) this.byte(value);
    else this.varint(value);
  }

  raw(data: Uint8Array): void {
    this.bytes.set(data, this.at);
    this.at += data.length;
  }
}

/** Not a Buffer, whose views are slower to make, and so that the hot path meets one kind of array. */
export function plainBytes(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}
