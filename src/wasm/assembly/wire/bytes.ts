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
