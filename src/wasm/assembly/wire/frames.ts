// Reads and checksums frames; src/wire/frames.ts draws their format.
import {
  BYTES,
  CHECKSUM_BYTES,
  FAULT_CHECKSUM,
  FAULT_EMPTY_FRAME,
  FAULT_FRAME_LENGTH,
  FAULT_FRAME_LIMIT,
  SUMMARY_FRAME_START,
  SUMMARY_MISSING_BYTES,
} from '../../abi';
import { report } from '../chunk/timeline';
import { crc32c } from './crc32c';
import { begin, cursor, moveTo, readNumber, refuse } from './protobuf';

const MAX_SIZE_BYTES: usize = 7;

/** Checks the frame at the cursor and steps into it. Returns its end, or 0 if incomplete or bad. */
export function enterFrame(end: usize, maxBytes: f64): usize {
  const start = cursor;
  report(SUMMARY_FRAME_START, f64(start - BYTES));
  let at = start;
  let size: u64 = 0;
  let byte: u64 = 0x80;
  for (; byte >= 0x80 && at < end; at++) {
    if (at - start === MAX_SIZE_BYTES) return refused(FAULT_FRAME_LENGTH, 0);
    byte = load<u8>(at);
    size |= (byte & 0x7f) << u64(7 * (at - start));
  }
  if (f64(size) > maxBytes) return refused(FAULT_FRAME_LIMIT, f64(size));
  const payload = at + CHECKSUM_BYTES;
  const missing = byte >= 0x80 ? 1 : i64(payload) + i64(size) - i64(end);
  if (missing > 0) {
    report(SUMMARY_MISSING_BYTES, f64(missing));
    return 0;
  }
  if (bswap<u32>(load<u32>(at)) !== crc32c(0, payload, usize(size)))
    return refused(FAULT_CHECKSUM, 0);
  // Five zero bytes would pass for a frame, and no writer sends an empty one.
  if (size === 0) return refused(FAULT_EMPTY_FRAME, 0);
  moveTo(payload);
  return payload + usize(size);
}

function refused(fault: i32, detail: f64): usize {
  refuse(fault, detail);
  return 0;
}

export function seal(payload: usize, size: usize): void {
  store<u32>(payload - CHECKSUM_BYTES, bswap<u32>(crc32c(0, payload, size)));
}

export function sealFrames(size: usize): void {
  const end = usize(BYTES) + size;
  for (begin(BYTES); cursor < end; ) {
    const payloadSize = usize(readNumber(end));
    const payload = cursor + CHECKSUM_BYTES;
    seal(payload, payloadSize);
    moveTo(payload + payloadSize);
  }
}
