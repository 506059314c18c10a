// Compresses a SAMPLES answer; src/wire/snappy.ts has the rest of the format. Each element begins
// with a tag byte, whose low two bits give its kind:
//
//   literal     | length - 1: 6 | 00 |  the bytes. 61 means that 16 bits of length - 1 come first
//   near copy   | distance's top: 3 | length - 4: 3 | 01 |  distance's low byte
//   far copy    | length - 1: 6 | 10 |  distance: 16

import { BYTES, SNAPPY_TABLE, SNAPPY_TABLE_BITS } from '../../abi';
import { sharedBytes } from '../memory';

/** Each fragment is compressed by itself, so that a distance fits in 16 bits. */
const FRAGMENT_BYTES: usize = 65_536;
/** A search at every byte takes half as long again. A sample has 18, so its fields stay in step. */
const STEP: usize = 3;
const MIN_COPY: usize = 4;
const MAX_COPY: usize = 64;
const MAX_SHORT_LITERAL: usize = 60;
const HASH_FACTOR: u32 = 0x9e3779b1;

/** It may write 16 bytes where the literal has fewer. */
function putLiteral(to: usize, from: usize, length: usize): usize {
  if (length === 0) return to;
  let at = to + 1;
  if (length <= MAX_SHORT_LITERAL) store<u8>(to, (length - 1) << 2);
  else {
    store<u32>(to, (61 << 2) | (u32(length - 1) << 8));
    at += 2;
  }
  if (length <= 16) v128.store(at, v128.load(from));
  else memory.copy(at, from, length);
  return at + length;
}

/** It may write a byte more than it returns. */
function putCopy(to: usize, distance: usize, length: usize): usize {
  let at = to;
  let left = length;
  for (; left > MAX_COPY; left -= MAX_COPY, at += 3)
    store<u32>(at, u32(((MAX_COPY - 1) << 2) | (distance << 8) | 2));
  if (left - MIN_COPY < 8 && distance < 2048) {
    store<u16>(at, 1 | ((left - MIN_COPY) << 2) | ((distance >> 8) << 5) | (distance << 8));
    return at + 2;
  }
  store<u32>(at, u32(((left - 1) << 2) | (distance << 8) | 2));
  return at + 3;
}

/** Notes where the four bytes at `at` lie, and gives the last place that had the same hash. */
function swapPlace(start: usize, at: usize): usize {
  const slot = ((load<u32>(at) * HASH_FACTOR) >> (32 - SNAPPY_TABLE_BITS)) << 1;
  const earlier = start + load<u16>(slot, SNAPPY_TABLE);
  store<u16>(slot, at - start, SNAPPY_TABLE);
  return earlier;
}

function compressFragment(start: usize, end: usize, to: usize): usize {
  memory.fill(SNAPPY_TABLE, 0, 2 << SNAPPY_TABLE_BITS);
  let out = to;
  let literal = start;
  for (let at = start + 1; at + MIN_COPY <= end; ) {
    const earlier = inline.always(swapPlace(start, at));
    if (load<u32>(earlier) !== load<u32>(at)) {
      // The steps grow with the literal, so that data which does not compress is passed quickly.
      at += STEP + ((at - literal) >> 5);
      continue;
    }
    // The match may begin in the bytes that were stepped over.
    const unlike = load<u64>(earlier - 8) ^ load<u64>(at - 8);
    const back = min(usize(clz(unlike)) >> 3, min(at - literal, earlier - start));
    const length = inline.always(sharedBytes(earlier, at, end - at));
    out = inline.always(putLiteral(out, literal, at - back - literal));
    out = inline.always(putCopy(out, at - earlier, back + length));
    at += length;
    literal = at;
    inline.always(swapPlace(start, at - 1));
  }
  return putLiteral(out, literal, end - literal);
}

/** Writes the elements for the first `size` bytes of BYTES behind them, and returns their size. */
export function compressPart(size: usize): usize {
  const end = usize(BYTES) + size;
  let out = end;
  for (let at = usize(BYTES); at < end; at += FRAGMENT_BYTES)
    out = compressFragment(at, min(end, at + FRAGMENT_BYTES), out);
  return out - end;
}
