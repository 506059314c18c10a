import { readFileSync } from 'node:fs';
import { BYTES, MIRROR_END } from './abi.ts';

/** The exports of assembly/index.ts. Data goes in and out through the regions in abi.ts. */
export interface WasmExports {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): void };
  /** Continues `crc` over the bytes at an address. */
  crc32c(crc: number, at: number, size: number): number;

  /** Begins on the frames in BYTES, which have label edits behind them. */
  openSeries(size: number, editsSize: number, maxFrameBytes: number): void;
  /** Puts their next series in ROWS and returns how many. After the last, SUMMARY says why. */
  readSeries(): number;
  /** Does for the labels in BYTES what `readSeries` does for those of its first row. */
  editLoneLabels(size: number, editsSize: number): void;
  /** Fills in the checksums of the frames in BYTES. */
  sealFrames(size: number): void;

  /** Puts the first or the next chunks of the pack in BYTES in ROWS, and returns how many. */
  listChunks(size: number, isFirst: number): number;
  /** Starts or continues the scan in a row, with the pack between two addresses. */
  scanChunks(row: number, start: number, end: number, continues: number): void;

  /** Replaces the rows of a loaded run with their scans. */
  scanBlock(rows: number): void;
  /** Writes the frames of a loaded run behind its bytes, and returns their size. */
  frameBlock(rows: number, size: number, queryIndex: number): number;

  // Each of these checks the chunk at an address, fills SUMMARY and returns a fault or 0.
  // Floats are left in TIMES and VALUES, by `readXor` only if `keep`; a layout is left in LAYOUT.
  readXor(at: number, size: number, keep: number): number;
  readXor2(at: number, size: number): number;
  scanHistograms(at: number, size: number, float: number, startTimes: number): number;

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
  Instance: new (module: object) => { exports: WasmExports };
};

const PAGE_BYTES = 65_536;

// The same relative path leads there from src/ and from dist/.
const compiled = new WebAssembly.Module(
  readFileSync(new URL('../../dist/promweave.wasm', import.meta.url)),
);

/** A kernel with memory of its own, and this much of it from BYTES on. */
export function instantiate(roomBytes: number): WasmExports {
  const { exports } = new WebAssembly.Instance(compiled);
  exports.memory.grow(Math.ceil((BYTES + roomBytes) / PAGE_BYTES));
  return exports;
}

/** The one that decodes and encodes chunks. */
export const wasm: WasmExports = instantiate(MIRROR_END - BYTES);
export const memory: ArrayBuffer = wasm.memory.buffer;
