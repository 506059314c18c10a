// Reads and writes the regions of memory that ../abi.ts lays out.
import { ROW_CELLS, ROWS, START_TIMES, SUMMARY, TIMES, VALUES } from '../abi';

export function report(index: i32, value: f64): void {
  store<f64>(index << 3, value, SUMMARY);
}

export function reported(index: i32): f64 {
  return load<f64>(index << 3, SUMMARY);
}

export function timeAt(index: u32): i64 {
  return i64(load<f64>(index << 3, TIMES));
}

export function valueAt(index: u32): u64 {
  return load<u64>(index << 3, VALUES);
}

export function startTimeAt(index: u32): i64 {
  return load<i64>(index << 3, START_TIMES);
}

export function putStartTime(index: u32, startMs: i64): void {
  store<i64>(index << 3, startMs, START_TIMES);
}

export function putTime(index: u32, timeMs: i64): void {
  store<f64>(index << 3, f64(timeMs), TIMES);
}

export function putValue(index: u32, bits: u64): void {
  store<u64>(index << 3, bits, VALUES);
}

export function cellAt(row: u32, cell: u32): f64 {
  return load<f64>((row * ROW_CELLS + cell) << 3, ROWS);
}

export function placeAt(row: u32, cell: u32): usize {
  return usize(cellAt(row, cell));
}

export function putCell(row: u32, cell: u32, value: f64): void {
  store<f64>((row * ROW_CELLS + cell) << 3, value, ROWS);
}

/** The length of the common prefix of two texts, up to `most`. It may read seven bytes too far. */
export function sharedBytes(a: usize, b: usize, most: usize): usize {
  for (let at: usize = 0; at < most; at += 8) {
    const unlike = load<u64>(a + at) ^ load<u64>(b + at);
    if (unlike !== 0) return min(most, at + (usize(ctz(unlike)) >> 3));
  }
  return most;
}

/** Returns the address after the copy. */
export function copy(to: usize, from: usize, size: usize): usize {
  memory.copy(to, from, size);
  return to + size;
}
