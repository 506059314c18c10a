import { START_TIMES, TIMES, VALUES } from '../../abi';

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
