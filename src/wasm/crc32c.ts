import { BYTES } from './abi.ts';
import { memory, wasm } from './instance.ts';

/** Small enough to stay in the cache between the copy and the sum. */
const PIECE_BYTES = 16 * 1024;
/** Hot-path scratch space in the WebAssembly module's memory. */
const piece = new Uint8Array(memory, BYTES, PIECE_BYTES);

/** The Castagnoli CRC, unsigned. */
export function crc32c(bytes: Uint8Array): number {
  let crc = 0;
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    const part = bytes.subarray(at, at + PIECE_BYTES);
    piece.set(part);
    crc = wasm.crc32c(crc, BYTES, part.length);
  }
  return crc >>> 0;
}
