// biome-ignore-all lint/correctness/noPrecisionLoss: AssemblyScript has 64-bit integers
// Hashes a series' metric name and target, eight bytes at a time. Nearly every series needs this,
// and in JavaScript it cost more than the check of a short series' samples.

import { LABEL_TAG } from '../../../model/tags';
import * as abi from '../../abi';
import { report } from '../memory';
import { enter, inside } from './labels';

// Label names as little-endian words.
const METRIC_NAME: u64 = 0x5f5f656d616e5f5f;
const INSTANCE: u64 = 0x65636e6174736e69;
const JOB: u64 = 0x626f6a;

const ODD_FACTOR: u64 = 0x9e3779b97f4a7c15;

/** Up to eight bytes, padded with zeros. It may read seven bytes too far. */
function wordAt(at: usize, size: usize): u64 {
  return size >= 8 ? load<u64>(at) : load<u64>(at) & ((u64(1) << u64(8 * size)) - 1);
}

function mix(state: u64, start: usize, end: usize): u64 {
  let hash = state;
  for (let at = start; at < end; at += 8) {
    hash = (hash ^ inline.always(wordAt(at, end - at))) * ODD_FACTOR;
    hash = (hash ^ (hash >> 32)) * ODD_FACTOR;
    hash ^= hash >> 29;
  }
  return hash;
}

/** Reads the canonical labels in BYTES, and fills the TARGET_ cells of SUMMARY. */
export function hashTarget(size: usize): void {
  const end = usize(abi.BYTES) + size;
  let ofName: u64 = 0;
  let ofTarget: u64 = 0;
  let hasInstance = false;
  for (let at = usize(abi.BYTES), next = at; at < end; at = next) {
    next = inline.always(enter(at, LABEL_TAG, end));
    if (next === 0) break;
    const nameSize = usize(load<u8>(inside, 1));
    const name = nameSize > 8 ? 0 : inline.always(wordAt(inside + 2, nameSize));
    if (name === METRIC_NAME) ofName = inline.always(mix(0, at, next));
    if (name === INSTANCE || (name === JOB && nameSize === 3))
      ofTarget = inline.always(mix(ofTarget, at, next));
    if (name === INSTANCE) hasInstance = true;
  }
  report(abi.TARGET_NAME_HASH, f64(i64(ofName >> 12)));
  report(abi.TARGET_HASH, f64(i64((ofName ^ ofTarget) >> 12)));
  report(abi.TARGET_HAS_INSTANCE, hasInstance ? 1 : 0);
}
