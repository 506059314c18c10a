// A float is stored as its XOR with the one before, of which only a window of bits is written:
//
//   0                                              no change
//   10 | bits                                      in the last window
//   11 | leading zeros: 5 | width: 6 | bits        in a new window; a width of 0 means 64
//
// A window is kept as those 11 bits. Reading starts with window 0, the whole word, which a writer
// that reopened a chunk may use without announcing it.
import { FAULT_WINDOW } from '../../abi';
import { fail, readBits, readOnes, writeBits } from './bits';

export const STALE_NAN: u64 = (u64(0x7ff00000) << 32) | 2;
export const WINDOW_BITS: u32 = 11;
/** A writer's window before its first: no delta has that many leading zeros. */
export const NO_WINDOW: u32 = 64 << 6;

export function leadingOf(window: u32): u32 {
  return window >> 6;
}

export function widthOf(window: u32): u32 {
  return ((window - 1) & 63) + 1;
}

export function readWindow(): u32 {
  const window = u32(readBits(WINDOW_BITS));
  if (leadingOf(window) + widthOf(window) > 64) fail(FAULT_WINDOW);
  return window;
}

export function readInWindow(window: u32): u64 {
  const width = widthOf(window);
  return readBits(width) << u64(64 - leadingOf(window) - width);
}

/** Reads an XOR, given the address of its window. */
export function readFloatDelta(windowAt: usize): u64 {
  const ones = readOnes(2);
  if (ones === 0) return 0;
  if (ones === 2) store<u32>(windowAt, readWindow());
  return readInWindow(load<u32>(windowAt));
}

/** The window in which to write an XOR that is not 0: the last one, if the XOR fits in it. */
export function windowFor(delta: u64, last: u32): u32 {
  const leading = min(u32(clz(delta)), 31);
  const reach: u32 = 64 - u32(ctz(delta));
  if (leading >= leadingOf(last) && reach <= leadingOf(last) + widthOf(last)) return last;
  return (leading << 6) | ((reach - leading) & 63);
}

export function writeInWindow(delta: u64, window: u32): void {
  const width = widthOf(window);
  writeBits(delta >> u64(64 - leadingOf(window) - width), width);
}

/** Writes an XOR, and returns the window for the next. */
export function writeFloatDelta(delta: u64, lastWindow: u32): u32 {
  if (delta === 0) {
    writeBits(0, 1);
    return lastWindow;
  }
  const window = inline.always(windowFor(delta, lastWindow));
  if (window === lastWindow) writeBits(0b10, 2);
  else writeBits((0b11 << WINDOW_BITS) | window, 2 + WINDOW_BITS);
  inline.always(writeInWindow(delta, window));
  return window;
}
