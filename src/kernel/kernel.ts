import { readFileSync } from 'node:fs';

/** The exports of assembly/index.ts. Data goes in and out through the regions in abi.ts. */
interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer };
  /** Continues `crc` over the first `size` of BYTES. */
  crc32c(crc: number, size: number): number;

  // Each of these checks the chunk in BYTES, fills SUMMARY and returns a fault or 0.
  // Floats are left in TIMES and VALUES, by `readXor` only if `keep`; a layout is left in LAYOUT.
  readXor(size: number, keep: number): number;
  readXor2(size: number): number;
  scanHistograms(size: number, float: number, startTimes: number): number;

  /** Goes back to the first sample of the chunk just scanned; returns the fields a sample has. */
  rewindHistograms(): number;
  /** Puts that chunk's next samples in TIMES and VALUES. */
  readHistograms(count: number): void;

  /** Starts a chunk with samples from TIMES and VALUES; returns how many fit, at least one. */
  writeXor(from: number, count: number, maxBytes: number): number;
  /** Starts a chunk with the layout in LAYOUT. */
  startHistograms(float: number, header: number): void;
  /** Adds the histogram in VALUES; returns the chunk's size so far. */
  writeHistogram(timeMs: number): number;
  /** Leaves a chunk of the first `count` samples written in BYTES; returns its size. */
  sealChunk(count: number): number;
}

// TypeScript declares WebAssembly only along with the DOM.
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernel };
};

// The same relative path leads there from src/ and from dist/.
const code = readFileSync(new URL('../../dist/kernel.wasm', import.meta.url));

export const kernel: Kernel = new WebAssembly.Instance(new WebAssembly.Module(code)).exports;
export const memory: ArrayBuffer = kernel.memory.buffer;
