// Writes a chunk to BYTES. No sample's bits depend on a later sample, so a chunk can be sealed at
// any sample written: the caller learns how many fit and then chooses, without encoding twice.
import { BYTES, SAMPLE_ENDS } from '../../abi';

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
