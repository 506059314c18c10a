const SLAB_BYTES = 32 * 1024;

// Hot-path scratch space: the buffer that the next copies go into. Filled bytes are never reused.
let slab = new ArrayBuffer(0);
let used = 0;

/** A copy that shares its buffer with other copies: an ArrayBuffer costs more than a chunk does. */
export function pooledCopy(source: Uint8Array): Uint8Array {
  const size = source.length;
  if (size > SLAB_BYTES / 4) return source.slice();
  if (used + size > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    used = 0;
  }
  const copy = new Uint8Array(slab, used, size);
  used += size;
  copy.set(source);
  return copy;
}
