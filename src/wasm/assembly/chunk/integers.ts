// A varint is protobuf's, zigzagged if signed, though it need not start on a byte.
// A varbit is a prefix that gives the width of the number behind it:
//
//   prefix  0  10  110  1110  11110  111110  1111110  11111110  11111111
//   width   0  3   6    9     12     18      25       56        64
//
// A signed field of width n holds -(2^(n-1) - 1) to 2^(n-1): one more above zero than below.
import { FAULT_VARINT } from '../../abi';
import { fail, PEEK_BITS, peekAt, position, seek, wordAt, writeBits } from './bits';

const LONGEST_PREFIX: u32 = 8;
/** The widths for one to eight ones, a byte each, lowest first. */
const WIDTHS: u64 = (u64(0x40381912) << 32) | 0x0c090603;

function widthOf(ones: u32): u32 {
  return u32(WIDTHS >> u64((ones - 1) << 3)) & 0xff;
}

/** For widths under 64. */
export function toSigned(bits: u64, width: u32): i64 {
  const half = u64(1) << u64(width - 1);
  return i64((bits + half - 1) & (2 * half - 1)) - i64(half - 1);
}

/** The least width of a signed field that holds `value`; 65 for the one value that wraps. */
export function signedWidth(value: i64): u32 {
  return 65 - u32(clz(select<i64>(value - 1, -value, value > 0)));
}

export function readUvarint(): u64 {
  let at = position;
  let value: u64 = 0;
  let byte: u64 = 0x80;
  let shift: u64 = 0;
  for (; byte >= 0x80 && shift < 64; shift += 7) {
    byte = peekAt(at) >> 56;
    value |= (byte & 0x7f) << shift;
    at += 8;
  }
  seek(at);
  // A tenth byte has room for one bit.
  if (shift > 64 && byte > 1) fail(FAULT_VARINT);
  return value;
}

export function readVarint(): i64 {
  const zigzag = readUvarint();
  return i64(zigzag >> 1) ^ -i64(zigzag & 1);
}

export function writeUvarint(value: u64): void {
  let rest = value;
  for (; rest >= 0x80; rest >>= 7) writeBits(rest | 0x80, 8);
  writeBits(rest, 8);
}

export function writeVarint(value: i64): void {
  writeUvarint(u64((value << 1) ^ (value >> 63)));
}

function readVarbitAs(signed: bool): u64 {
  const at = position;
  const peeked = peekAt(at);
  const ones = u32(clz(~peeked));
  if (ones === 0) {
    seek(at + 1);
    return 0;
  }
  const prefix = min(ones + 1, LONGEST_PREFIX);
  const width = widthOf(min(ones, LONGEST_PREFIX));
  seek(at + prefix + width);
  if (width === 64) return wordAt(at + prefix);
  const field = prefix + width > PEEK_BITS ? peekAt(at + prefix) : peeked << u64(prefix);
  const bits = field >> u64(64 - width);
  return signed ? u64(toSigned(bits, width)) : bits;
}

export function readUvarbit(): u64 {
  return readVarbitAs(false);
}

export function readVarbit(): i64 {
  return i64(readVarbitAs(true));
}

function writeVarbitOf(bits: u64, leastWidth: u32): void {
  if (bits === 0) {
    writeBits(0, 1);
    return;
  }
  let ones: u32 = 1;
  while (ones < LONGEST_PREFIX && widthOf(ones) < leastWidth) ones++;
  if (ones < LONGEST_PREFIX) writeBits(~u64(1), ones + 1);
  else writeBits(0xff, LONGEST_PREFIX);
  writeBits(bits, widthOf(ones));
}

export function writeUvarbit(value: u64): void {
  writeVarbitOf(value, 64 - u32(clz(value)));
}

export function writeVarbit(value: i64): void {
  writeVarbitOf(u64(value), signedWidth(value));
}
