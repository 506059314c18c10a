// Reads and checksums frames; src/wire/frames.ts draws their format.

import * as abi from '../../abi';
import { report } from '../memory';
import { crc32c } from './crc32c';
import { begin, cursor, moveTo, readNumber, refuse } from './protobuf';

const MAX_SIZE_BYTES: usize = 7;

/** Checks the frame at the cursor and steps into it. Returns its end, or 0 if incomplete or bad. */
export function enterFrame(end: usize, maxBytes: f64): usize {
  const start = cursor;
  report(abi.SUMMARY_FRAME_START, f64(start - abi.BYTES));
  let at = start;
  let size: u64 = 0;
  let byte: u64 = 0x80;
  for (; byte >= 0x80 && at < end; at++) {
    if (at - start === MAX_SIZE_BYTES) return refused(abi.FAULT_FRAME_LENGTH, 0);
    byte = load<u8>(at);
    size |= (byte & 0x7f) << u64(7 * (at - start));
  }
  if (f64(size) > maxBytes) return refused(abi.FAULT_FRAME_LIMIT, f64(size));
  const payload = at + abi.CHECKSUM_BYTES;
  const missing = byte >= 0x80 ? 1 : i64(payload) + i64(size) - i64(end);
  if (missing > 0) {
    report(abi.SUMMARY_MISSING_BYTES, f64(missing));
    return 0;
  }
  if (bswap<u32>(load<u32>(at)) !== crc32c(0, payload, usize(size)))
    return refused(abi.FAULT_CHECKSUM, 0);
  // Five zero bytes would pass for a frame, and no writer sends an empty one.
  if (size === 0) return refused(abi.FAULT_EMPTY_FRAME, 0);
  moveTo(payload);
  return payload + usize(size);
}

function refused(fault: i32, detail: f64): usize {
  refuse(fault, detail);
  return 0;
}

export function seal(payload: usize, size: usize): void {
  store<u32>(payload - abi.CHECKSUM_BYTES, bswap<u32>(crc32c(0, payload, size)));
}

export function sealFrames(size: usize): void {
  const end = usize(abi.BYTES) + size;
  for (begin(abi.BYTES); cursor < end; ) {
    const payloadSize = usize(readNumber(end));
    const payload = cursor + abi.CHECKSUM_BYTES;
    seal(payload, payloadSize);
    moveTo(payload + payloadSize);
  }
}
