// Reads protobuf at a cursor. A fault moves the cursor past any possible end, so that loops stop
// by themselves and the caller checks for a fault only once.

import * as abi from '../../abi';
import { report } from '../memory';

const VARINT = 0;
const FIXED_64 = 1;
const SIZED = 2;
const FIXED_32 = 5;
const NOWHERE: usize = usize.MAX_VALUE;

export let cursor: usize = 0;

export function begin(at: usize): void {
  cursor = at;
  report(abi.SUMMARY_FAULT, 0);
}

export function isRefused(): bool {
  return cursor === NOWHERE;
}

export function refuse(fault: i32, detail: f64 = 0): void {
  if (isRefused()) return;
  cursor = NOWHERE;
  report(abi.SUMMARY_FAULT, fault);
  report(abi.SUMMARY_DETAIL, detail);
}

export function moveTo(at: usize): void {
  if (!isRefused()) cursor = at;
}

function readLongNumber(end: usize): u64 {
  let value: u64 = 0;
  for (let at = cursor, shift: u64 = 0; shift < 70 && at < end; shift += 7) {
    const byte = u64(load<u8>(at++));
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) {
      cursor = at;
      return value;
    }
  }
  refuse(abi.FAULT_VARINT);
  return 0;
}

export function readNumber(end: usize): u64 {
  const at = cursor;
  if (at >= end || load<u8>(at) >= 0x80) return inline.always(readLongNumber(end));
  cursor = at + 1;
  return load<u8>(at);
}

function endOf(size: u64, end: usize): usize {
  if (!isRefused() && size <= u64(end - cursor)) return cursor + usize(size);
  refuse(abi.FAULT_FIELD);
  return 0;
}

/** Reads the size of a sized field, and returns the address at which the field ends. */
export function readSized(end: usize): usize {
  return endOf(inline.always(readNumber(end)), end);
}

export function skipField(tag: u64, end: usize): void {
  const type = tag < 8 ? -1 : i32(tag & 7);
  if (type === VARINT) readNumber(end);
  else if (type === SIZED) moveTo(readSized(end));
  else if (type === FIXED_64) moveTo(endOf(8, end));
  else if (type === FIXED_32) moveTo(endOf(4, end));
  else refuse(abi.FAULT_TAG, f64(tag));
}

export function sizeOfNumber(value: usize): usize {
  return (38 - clz(value | 1)) / 7;
}

/** Writes a uvarint, and returns the address after it. */
export function putNumber(at: usize, value: u64): usize {
  let next = at;
  let rest = value;
  for (; rest >= 0x80; rest >>= 7) store<u8>(next++, u32(rest) | 0x80);
  store<u8>(next, u32(rest));
  return next + 1;
}
