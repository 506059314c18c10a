// +----------------+----------------+----------------+----------------+------------------------+
// | zero threshold | schema: varbit | positive spans | negative spans | bounds, for schema -53 |
// +----------------+----------------+----------------+----------------+------------------------+
//
//   zero threshold   a byte: 0 for zero, n for 2^(n - 244), or 255 and then a double
//   spans            count: uvarbit, then for each, length: uvarbit | offset: varbit
//   bounds           count: uvarbit, then for each a uvarbit: n for (n - 1) / 1000, or 0 and then
//                    a double
import * as abi from '../../abi';
import { fail, isValid, readBits, writeBits } from './bits';
import { readUvarbit, readVarbit, writeUvarbit, writeVarbit } from './integers';

const CUSTOM_BUCKETS_SCHEMA = -53;
/** From a threshold's byte to the exponent field of its double. */
const EXPONENT_SHIFT: u64 = 1023 - 244;
const LONG_THRESHOLD: u64 = 255;
/** The most that four bytes of uvarbit hold, less the one that is added. */
const MAX_THOUSANDTHS: f64 = 33554430;

/** The next index in LAYOUT's lists. */
let cursor = 0;

function get(index: i32): f64 {
  return load<f64>(index << 3, abi.LAYOUT);
}

function put(index: i32, value: f64): void {
  store<f64>(index << 3, value, abi.LAYOUT);
}

function readCount(): u32 {
  const count = readUvarbit();
  if (count <= u64(abi.MAX_BUCKETS)) return u32(count);
  fail(abi.FAULT_LAYOUT);
  return 0;
}

function readThreshold(): f64 {
  const byte = readBits(8);
  if (byte === 0) return 0;
  return reinterpret<f64>(byte === LONG_THRESHOLD ? readBits(64) : (byte + EXPONENT_SHIFT) << 52);
}

function writeThreshold(threshold: f64): void {
  const bits = reinterpret<u64>(threshold);
  const byte = (bits >> 52) - EXPONENT_SHIFT;
  if (bits === 0) writeBits(0, 8);
  else if (bits << 12 === 0 && byte > 0 && byte < LONG_THRESHOLD) writeBits(byte, 8);
  else {
    writeBits(LONG_THRESHOLD, 8);
    writeBits(bits, 64);
  }
}

function readSpans(countAt: i32): u64 {
  const count = readCount();
  let buckets: u64 = 0;
  put(countAt, f64(count));
  for (let i: u32 = 0; i < count && isValid(); i++) {
    const length = readCount();
    const offset = readVarbit();
    if (offset !== i64(i32(offset))) fail(abi.FAULT_LAYOUT);
    put(cursor++, f64(offset));
    put(cursor++, f64(length));
    buckets += length;
  }
  return buckets;
}

function writeSpans(countAt: i32): u32 {
  const count = u32(get(countAt));
  let buckets: u32 = 0;
  writeUvarbit(count);
  for (let i: u32 = 0; i < count; i++) {
    const offset = i64(get(cursor++));
    const length = u32(get(cursor++));
    writeUvarbit(length);
    writeVarbit(offset);
    buckets += length;
  }
  return buckets;
}

function readBound(): f64 {
  const code = readUvarbit();
  return code === 0 ? reinterpret<f64>(readBits(64)) : f64(code - 1) / 1000;
}

function writeBound(bound: f64): void {
  const bits = reinterpret<u64>(bound);
  const thousandths = u64(nearest(bound * 1000));
  if (bound * 1000 <= MAX_THOUSANDTHS && reinterpret<u64>(f64(thousandths) / 1000) === bits) {
    writeUvarbit(thousandths + 1);
  } else {
    writeUvarbit(0);
    writeBits(bits, 64);
  }
}

/** Reads into LAYOUT, and returns the number of buckets: never more than MAX_BUCKETS. */
export function readLayout(): u32 {
  cursor = abi.LAYOUT_LISTS;
  put(abi.LAYOUT_ZERO_THRESHOLD, readThreshold());
  const schema = readVarbit();
  const custom = schema === CUSTOM_BUCKETS_SCHEMA;
  put(abi.LAYOUT_SCHEMA, f64(schema));
  if (!custom && (schema < abi.MIN_SCHEMA || schema > abi.MAX_SCHEMA)) fail(abi.FAULT_SCHEMA);
  const buckets = readSpans(abi.LAYOUT_POSITIVE_SPANS) + readSpans(abi.LAYOUT_NEGATIVE_SPANS);
  if (buckets > u64(abi.MAX_BUCKETS)) fail(abi.FAULT_LAYOUT);
  const bounds = custom ? readCount() : 0;
  put(abi.LAYOUT_BOUNDS, f64(bounds));
  for (let i: u32 = 0; i < bounds && isValid(); i++) put(cursor++, readBound());
  return isValid() ? u32(buckets) : 0;
}

/** Writes what is in LAYOUT, and returns the number of buckets. */
export function writeLayout(): u32 {
  cursor = abi.LAYOUT_LISTS;
  const schema = i64(get(abi.LAYOUT_SCHEMA));
  writeThreshold(get(abi.LAYOUT_ZERO_THRESHOLD));
  writeVarbit(schema);
  const buckets = writeSpans(abi.LAYOUT_POSITIVE_SPANS) + writeSpans(abi.LAYOUT_NEGATIVE_SPANS);
  if (schema === CUSTOM_BUCKETS_SCHEMA) {
    const bounds = u32(get(abi.LAYOUT_BOUNDS));
    writeUvarbit(bounds);
    for (let i: u32 = 0; i < bounds; i++) writeBound(get(cursor++));
  }
  return buckets;
}
