// CRC-32C. A long text is first folded into a short one with the same CRC, which tables then sum.
import { CRC_FOLDED, CRC_PIECE_BYTES, CRC_TABLES } from '../../abi';

const REVERSED_POLYNOMIAL: u32 = 0x82f63b78;
const TABLE_BYTES = 1024;
/** The farthest that `fold` moves a byte, rounded up to whole vectors. */
const REACH: usize = 224;

function lookUp(table: u32, byte: u32): u32 {
  return load<u32>(((byte & 0xff) << 2) + table * TABLE_BYTES, CRC_TABLES);
}

/** Slicing-by-16: table n holds the CRC of each byte followed by n zero bytes. */
export function buildCrcTables(): void {
  for (let byte: u32 = 0; byte < 256; byte++) {
    let crc = byte;
    for (let table = 0; table < 16; table++) {
      for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? REVERSED_POLYNOMIAL : 0);
      store<u32>((byte << 2) + table * TABLE_BYTES, crc, CRC_TABLES);
    }
  }
}

/** What four bytes add to the CRC when `following` more come after them. */
function slice(word: u32, following: u32): u32 {
  return (
    lookUp(following + 3, word) ^
    lookUp(following + 2, word >> 8) ^
    (lookUp(following + 1, word >> 16) ^ lookUp(following, word >> 24))
  );
}

function sum(state: u32, start: usize, size: usize): u32 {
  let crc = state;
  const end = start + size;
  let at = start;
  for (; at + 16 <= end; at += 16) {
    const rest =
      slice(load<u32>(at, 4), 8) ^ slice(load<u32>(at, 8), 4) ^ slice(load<u32>(at, 12), 0);
    crc = rest ^ slice(load<u32>(at) ^ crc, 12);
  }
  for (; at + 4 <= end; at += 4) crc = slice(load<u32>(at) ^ crc, 0);
  for (; at < end; at++) crc = (crc >> 8) ^ lookUp(0, crc ^ u32(load<u8>(at)));
  return crc;
}

/**
 * x^209 + x^144 + x^54 + x^39 + x^14 + 1 is a multiple of the CRC's polynomial, and so is its eighth
 * power, which counts in bytes. So the CRC stays the same if a byte is zeroed, and XORed into the
 * bytes 65, 155, 170, 195 and 209 places on. This gives what has been moved to 16 bytes in that way.
 */
function movedTo(at: usize): v128 {
  const far = v128.xor(v128.load(at - 209), v128.load(at - 195));
  const near = v128.xor(v128.load(at - 170), v128.load(at - 155));
  return v128.xor(v128.xor(far, near), v128.load(at - 65));
}

/** Like `sum`, for 2 * REACH to CRC_PIECE_BYTES bytes. It may read 15 bytes too far. */
function fold(state: u32, start: usize, size: usize): u32 {
  // The REACH bytes before these are never written, and so are zero.
  const moved = usize(CRC_FOLDED) + REACH;
  const head = (size - REACH) & ~15;
  v128.store(moved, v128.xor(v128.load(start), i32x4(state, 0, 0, 0)));
  for (let at: usize = 16; at < head; at += 16)
    v128.store(moved + at, v128.xor(v128.load(start + at), inline.always(movedTo(moved + at))));
  // The last bytes take in the others, and are not moved themselves.
  memory.fill(moved + head, 0, REACH + 16);
  const tail = moved + REACH + 16;
  for (let at = head; at < size; at += 16)
    v128.store(tail + at, v128.xor(v128.load(start + at), inline.always(movedTo(moved + at))));
  return sum(0, tail + head, size - head);
}

export function crc32c(previous: u32, start: usize, size: usize): u32 {
  const end = start + size;
  let crc = ~previous;
  for (let at = start; at < end; at += CRC_PIECE_BYTES) {
    const piece = min(end - at, usize(CRC_PIECE_BYTES));
    crc = piece < 2 * REACH ? sum(crc, at, piece) : fold(crc, at, piece);
  }
  return ~crc;
}
