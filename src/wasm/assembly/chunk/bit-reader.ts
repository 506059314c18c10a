// Chunks are big-endian and WebAssembly has no byte swap, so a chunk is mirrored once, and from
// then on a plain load at a falling address gives its bits in order.
//
// Reads are not checked one by one. They may run past the chunk's end into other memory, and a
// codec asks `isValid` once a sample.
import { FAULT_LEFTOVER, FAULT_TRUNCATED, MIRROR_END } from '../../abi';

/** A peek loses up to seven bits to alignment. */
export const PEEK_BITS: u32 = 57;
/** The rest of the last byte, and the spare byte that older writers leave. */
const MAX_PADDING_BITS: u32 = 15;

export let position: u32 = 0;
export let end: u32 = 0;
let fault = 0;

export function openBits(chunk: usize, size: u32): void {
  for (let at: u32 = 0; at <= size; at += 16) {
    const bytes = v128.load(chunk + at);
    // biome-ignore format: a line for each lane would hide the pattern
    const mirrored = i8x16.shuffle(bytes, bytes, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    v128.store(MIRROR_END - 16 - at, mirrored);
  }
  position = 0;
  end = size << 3;
  fault = 0;
}

export function seek(to: u32): void {
  position = to;
}

/** The bits from `at` on, first bit highest. The top PEEK_BITS are valid. */
export function peekAt(at: u32): u64 {
  return load<u64>(MIRROR_END - 8 - (at >> 3)) << u64(at & 7);
}

/** All 64 bits from `at` on. */
export function wordAt(at: u32): u64 {
  return peekAt(at) | (peekAt(at + 32) >> 32);
}

/** Reads 1 to 64 bits. */
export function readBits(count: u32): u64 {
  const at = position;
  position = at + count;
  return wordAt(at) >> u64(64 - count);
}

/** Reads a prefix: ones up to and with a zero, or `limit` ones. Returns the number of ones. */
export function readOnes(limit: u32): u32 {
  const ones = min(u32(clz(~peekAt(position))), limit);
  position += ones + u32(ones < limit);
  return ones;
}

/** Records the first fault. After a read past the end, any fault is reported as truncation. */
export function fail(cause: i32): void {
  if (fault === 0) fault = position > end ? FAULT_TRUNCATED : cause;
}

export function isValid(): bool {
  return fault === 0 && position <= end;
}

/** Checks that only padding is left, and returns the chunk's fault or 0. */
export function closeBits(): i32 {
  const left = end - position;
  if (position > end) fail(FAULT_TRUNCATED);
  else if (left > MAX_PADDING_BITS || u32(clz(peekAt(position))) < left) fail(FAULT_LEFTOVER);
  return fault;
}
