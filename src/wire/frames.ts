// +---------+--------------------+---------------------+
// | size    | CRC-32C of payload | payload, size bytes |
// | uvarint | uint32, big-endian | ChunkedReadResponse |
// +---------+--------------------+---------------------+

import { FormatError } from '../model/errors.ts';
import * as abi from '../wasm/abi.ts';
import { workspace } from '../wasm/workspace.ts';
import { plainBytes, Reader, sizedTag, varintSize, type Writer } from './protobuf.ts';

export const STREAMED_CONTENT_TYPE =
  'application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse';

/** Smaller pieces of an incomplete frame are joined, so a trickling backend cannot pile up objects. */
const SMALL_PIECE_BYTES = 1024;

/**
 * A frame that declares 64 bytes and has 4, sent before aborting a response. A proxy may turn the
 * TCP reset into a clean end, and Prometheus sees truncation only if it falls inside a payload.
 */
export const UNFINISHED_FRAME = Uint8Array.of(64, 0, 0, 0, 0, 0, 0, 0, 0);

/** Where a buffer's complete frames end, and the fewest bytes that the next frame still needs. */
export interface Rest {
  readonly start: number;
  readonly missingBytes: number;
}

/** Takes a body in pieces of any size, and hands `readFrames` buffers that each start at a frame. */
export class FrameJoiner {
  /** The buffered bytes of an unfinished frame. */
  heldBytes = 0;
  #held: Uint8Array[] = [];
  #missingBytes = 0;
  readonly #readFrames: (buffer: Uint8Array) => Rest;

  constructor(readFrames: (buffer: Uint8Array) => Rest) {
    this.#readFrames = readFrames;
  }

  /** `piece` is passed on without copying where possible, so the caller must not reuse it. */
  push(piece: Uint8Array): void {
    let at = 0;
    while (this.heldBytes > 0 && at < piece.length) {
      const part = piece.subarray(at, at + this.#missingBytes);
      at += part.length;
      this.#missingBytes -= part.length;
      this.#buffer(part);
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

  #read(buffer: Uint8Array): void {
    const { start, missingBytes } = this.#readFrames(buffer);
    this.#missingBytes = missingBytes;
    if (missingBytes > 0) this.#buffer(buffer.subarray(start));
  }

  #buffer(part: Uint8Array): void {
    const last = this.#held.at(-1);
    if (last && last.length + part.length < SMALL_PIECE_BYTES) {
      this.#held[this.#held.length - 1] = Buffer.concat([last, part]);
    } else this.#held.push(part);
    this.heldBytes += part.length;
  }
}

/** Where the payload of each frame lies. `bytes` must have whole frames from `start` on. */
function* payloadsOf(bytes: Uint8Array, start = 0): Generator<[start: number, end: number]> {
  for (let at = start; at < bytes.length; ) {
    let size = 0;
    for (let scale = 1, more = true; more; scale *= 128) {
      more = bytes[at] >= 0x80;
      size += (bytes[at++] & 0x7f) * scale;
    }
    at += abi.CHECKSUM_BYTES + size;
    yield [at - size, at];
  }
}

/**
 * Splits frames into slices of at most `maxBytes` that each end inside a payload. Prometheus takes
 * a body for complete if it ends after a frame, after a frame's size, or after its checksum.
 * The first frame begins at `start`, and the last must lack its last byte.
 */
export function sliceInsidePayloads(
  bytes: Uint8Array,
  start: number,
  maxBytes: number,
): Uint8Array[] {
  if (bytes.length <= maxBytes) return [bytes];
  const slices: Uint8Array[] = [];
  let sliceStart = 0;
  let lastSafeEnd = 0;
  for (const [payloadStart, payloadEnd] of payloadsOf(bytes, start)) {
    while (sliceStart + maxBytes < payloadEnd - 1) {
      const end = sliceStart + maxBytes > payloadStart ? sliceStart + maxBytes : lastSafeEnd;
      slices.push(bytes.subarray(sliceStart, end));
      sliceStart = end;
    }
    lastSafeEnd = payloadEnd - 1;
  }
  return [...slices, bytes.subarray(sliceStart)];
}

/** Shows bytes as text for an error message: Prometheus 2 appends errors to a stream it has begun. */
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

// How a gateway reports that its answer lacks groups. A header lists what is known before the first
// byte. What goes missing later is listed in a last frame, because proxies drop HTTP trailers:
//
//   message ChunkedReadResponse { string missing_groups = 1000; }
//
// Prometheus cannot read a frame without a series, so only a client that asks gets that frame.

export const PARTIAL_HEADER = 'x-promweave-partial';
/** In a request, it asks for the last frame. In a response, it says that one may come. */
export const PARTIAL_FRAME_HEADER = 'x-promweave-partial-frame';
export const PARTIAL_FRAME_HEADERS = { [PARTIAL_FRAME_HEADER]: '1' };

const MISSING_GROUPS_TAG = sizedTag(1000);

/** `groups` has the same form as the header. */
export function writePartialFrame(writer: Writer, groups: string): void {
  const text = Buffer.from(groups);
  const size = varintSize(MISSING_GROUPS_TAG) + varintSize(text.length) + text.length;
  beginFrame(writer, size);
  writer.varint(MISSING_GROUPS_TAG);
  writer.varint(text.length);
  writer.raw(text);
  sealFrames(writer, varintSize(size) + abi.CHECKSUM_BYTES + size);
}

/** The groups that such a frame names, if there is one among these whole and checked frames. */
export function findPartialFrame(frames: Uint8Array): string | undefined {
  for (const [start, end] of payloadsOf(frames)) {
    const reader = new Reader(frames, start, end);
    if (reader.varint() === MISSING_GROUPS_TAG) return Buffer.from(reader.contents()).toString();
  }
  return undefined;
}
