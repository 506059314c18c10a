import { BYTES } from './abi.ts';
import { kernel, memory } from './kernel.ts';

/** Small enough to stay in the cache between the copy and the sum. */
const PIECE_BYTES = 16 * 1024;
const piece = new Uint8Array(memory, BYTES, PIECE_BYTES);

/** The Castagnoli CRC of the bytes from `start` up to `end`, unsigned. */
export function crc32c(bytes: Uint8Array, start = 0, end: number = bytes.length): number {
  const stop = Math.min(end, bytes.length);
  let crc = 0;
  for (let at = start; at < stop; at += PIECE_BYTES) {
    const size = Math.min(PIECE_BYTES, stop - at);
    piece.set(
      size === bytes.length ? bytes : new Uint8Array(bytes.buffer, bytes.byteOffset + at, size),
    );
    crc = kernel.crc32c(crc, BYTES, size);
  }
  return crc >>> 0;
}
