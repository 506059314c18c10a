// Slicing-by-16: table n holds the CRC of each byte followed by n zero bytes.
import { CRC_TABLES } from '../../abi';

const REVERSED_POLYNOMIAL: u32 = 0x82f63b78;
const TABLE_BYTES = 1024;

function lookUp(table: u32, byte: u32): u32 {
  return load<u32>(((byte & 0xff) << 2) + table * TABLE_BYTES, CRC_TABLES);
}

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

export function crc32c(previous: u32, start: usize, size: usize): u32 {
  let crc = ~previous;
  const end = start + size;
  let at = start;
  for (; at + 16 <= end; at += 16) {
    const rest =
      slice(load<u32>(at, 4), 8) ^ slice(load<u32>(at, 8), 4) ^ slice(load<u32>(at, 12), 0);
    crc = rest ^ slice(load<u32>(at) ^ crc, 12);
  }
  for (; at + 4 <= end; at += 4) crc = slice(load<u32>(at) ^ crc, 0);
  for (; at < end; at++) crc = (crc >> 8) ^ lookUp(0, crc ^ u32(load<u8>(at)));
  return ~crc;
}
