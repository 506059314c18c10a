// Chunks are big-endian and WebAssembly has no byte swap, so a chunk is mirrored once, and from
// then on a plain load at a falling address gives its bits in order.
//
// Reads are not checked one by one. They may run past the chunk's end into other memory, and a
// codec asks `isValid` once a sample.
import { BYTES, FAULT_LEFTOVER, FAULT_TRUNCATED, MIRROR_END, SAMPLE_ENDS } from '../../abi';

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

// Writes a chunk to BYTES. No sample's bits depend on a later sample, so a chunk can be sealed at
// any sample written: the caller learns how many fit and then chooses, without encoding twice.

let written: u32 = 0;
/** The unfinished 64-bit word, first bit highest. */
let pending: u64 = 0;

/** Every encoding begins with 16 bits to which `sealChunk` adds the count. */
export function startChunk(head: u32 = 0): void {
  written = 16;
  pending = u64(head) << 48;
}

/** Writes the low 1 to 64 bits of `bits`. */
export function writeBits(bits: u64, count: u32): void {
  const used = written & 63;
  const aligned = bits << u64(64 - count);
  pending |= aligned >> u64(used);
  if (used + count >= 64) {
    flush();
    // In two steps, since a shift by 64 would be a shift by none.
    pending = (aligned << 1) << u64(63 - used);
  }
  written += count;
}

function flush(): void {
  store<u64>((written >> 6) << 3, bswap<u64>(pending), BYTES);
}

/** Notes that the sample at `index` ends here, and returns the chunk's size in bytes. */
export function endSample(index: u32): u32 {
  store<u32>(index << 2, written, SAMPLE_ENDS);
  return (written + 7) >> 3;
}

export function sealChunk(count: u32): u32 {
  flush();
  const bits = load<u32>((count - 1) << 2, SAMPLE_ENDS);
  const last = bits >> 3;
  store<u8>(last, u32(load<u8>(last, BYTES)) & (0xff00 >> (bits & 7)), BYTES);
  store<u16>(BYTES, load<u16>(BYTES) | bswap<u16>(u16(count)));
  return (bits + 7) >> 3;
}
