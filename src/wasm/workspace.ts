import { readFileSync } from 'node:fs';
import * as abi from './abi.ts';
import type { SeriesBlock } from './series-block.ts';

/**
 * The functions of the WebAssembly module, built from assembly/index.ts. Data goes in and out
 * through regions of its memory; the names in capitals are their addresses, from abi.ts.
 */
interface WasmExports {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): void };
  /** Continues `crc` over the bytes at an address. */
  crc32c(crc: number, at: number, size: number): number;

  /** Starts reading the frames in BYTES, which are followed there by the label edits. */
  openSeries(size: number, editsSize: number, maxFrameBytes: number): void;
  /** Puts the next series in ROWS and returns how many. At 0, SUMMARY says why reading stopped. */
  readSeries(): number;
  /** Applies the label edits to a single label set in BYTES, as `readSeries` does for each series. */
  editLoneLabels(size: number, editsSize: number): void;
  /** Hashes the label set in BYTES into SUMMARY. It may read eight bytes too far. */
  hashTarget(size: number): void;
  /** Fills in the checksums of the frames in BYTES. */
  sealFrames(size: number): void;

  /** Lists the first or next batch of the encoded chunks in BYTES in ROWS, and returns how many. */
  listChunks(size: number, isFirst: number): number;
  /**
   * Validates the encoded chunks in BYTES, and starts or extends the summary in the first row.
   * Only the classic encodings pass, unless `anyEncoding`. Chunks that end before `fromMs` are only counted.
   */
  scanChunks(size: number, continues: number, anyEncoding: number, fromMs: number): void;

  /** Writes a series block (see `Workspace.load`) as frames after its `size` bytes, and returns their size. */
  frameBlock(rows: number, size: number, queryIndex: number): number;
  /** The same, as the series of a SAMPLES answer. SUMMARY says how many of the first it wrote. */
  sampleBlock(rows: number, size: number, enoughBytes: number): number;
  /** Writes samples from TIMES and VALUES as Sample fields; returns the address after them. */
  putSamples(at: number, count: number): number;
  /** Compresses what is in BYTES to just behind it, and returns the compressed size. */
  compressPart(size: number): number;

  // Each of these checks the chunk at an address, fills SUMMARY and returns a fault or 0.
  // Floats are left in TIMES and VALUES, by `readXor` only if `keep`; a layout is left in LAYOUT.
  // START_TIMES is filled along with TIMES, if SUMMARY says that the chunk has any.
  readXor(at: number, size: number, keep: number): number;
  readXor2(at: number, size: number): number;
  scanHistograms(at: number, size: number, float: number, startTimes: number): number;

  /** Goes back to the first sample of the chunk just scanned; returns the fields a sample has. */
  rewindHistograms(): number;
  /** Puts that chunk's next samples in TIMES and VALUES. */
  readHistograms(count: number): void;

  /** Starts a chunk with samples from TIMES and VALUES; returns how many fit, at least one. */
  writeXor(from: number, count: number, maxBytes: number): number;
  /** The same, with START_TIMES too. */
  writeXor2(from: number, count: number, maxBytes: number): number;
  /** Starts a chunk with the layout in LAYOUT. */
  startHistograms(float: number, header: number, startTimes: number): void;
  /** Adds the histogram in VALUES and START_TIMES; returns the chunk's size so far. */
  writeHistogram(timeMs: number): number;
  /** Leaves a chunk of the first `count` samples written in BYTES; returns its size. */
  sealChunk(count: number): number;
  /** The same, for the encodings with start times. */
  sealWithStartTimes(count: number): number;
}

// TypeScript declares WebAssembly only along with the DOM.
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: WasmExports };
};

const PAGE_BYTES = 65_536;
/** Small enough to stay in the cache between the copy and the sum. */
const CRC_STEP_BYTES = 16 * 1024;

// The same relative path leads there from src/ and from dist/.
const compiled = new WebAssembly.Module(
  readFileSync(new URL('../../dist/promweave.wasm', import.meta.url)),
);

/** An instance of the WebAssembly module, with views of its memory that each call overwrites. */
export class Workspace {
  readonly wasm: WasmExports;
  readonly bytes: Uint8Array;
  readonly rows: Float64Array;
  readonly report: Float64Array;
  readonly times: Float64Array;
  /** The values of floats, as in `Samples.words`. */
  readonly words: Int32Array;
  readonly #memory: ArrayBuffer;

  /** `bytes` gets `roomBytes`. The chunk codecs need all the memory up to MEMORY_END. */
  constructor(roomBytes: number, memoryEnd = abi.BYTES + roomBytes) {
    this.wasm = new WebAssembly.Instance(compiled).exports;
    this.wasm.memory.grow(Math.ceil(memoryEnd / PAGE_BYTES));
    const memory = this.wasm.memory.buffer;
    this.bytes = new Uint8Array(memory, abi.BYTES, roomBytes);
    this.rows = new Float64Array(memory, abi.ROWS, abi.ROW_CELLS * abi.MAX_ROWS);
    this.report = new Float64Array(memory, abi.SUMMARY, (abi.CRC_TABLES - abi.SUMMARY) / 8);
    this.times = new Float64Array(memory, abi.TIMES, abi.COLUMN_WORDS);
    this.words = new Int32Array(memory, abi.VALUES, 2 * abi.COLUMN_WORDS);
    this.#memory = memory;
  }

  /** WebAssembly memory never shrinks, so oversized input gets a temporary instance of its own. */
  withRoom(bytes: number): Workspace {
    return bytes <= this.bytes.length ? this : new Workspace(bytes);
  }

  /** Copies a series block in: rows to ROWS, chunks then labels to BYTES. Returns the bytes used. */
  load(block: SeriesBlock): number {
    const { chunkBytes, labelBytes } = block;
    this.rows.set(block.rows);
    this.bytes.set(chunkBytes);
    this.bytes.set(labelBytes, chunkBytes.length);
    return chunkBytes.length + labelBytes.length;
  }

  view(start: number, size: number): Uint8Array {
    return new Uint8Array(this.#memory, abi.BYTES + start, size);
  }
}

/** Hot-path scratch space, shared by all reads, and so never relied on across an `await`. */
export const workspace = new Workspace(abi.MAX_CHUNK_BYTES, abi.MEMORY_END);
export const { wasm } = workspace;
export const memory = wasm.memory.buffer;

export const layoutSlots = new Float64Array(memory, abi.LAYOUT, (abi.SAMPLE_ENDS - abi.LAYOUT) / 8);
/** The memory of `Workspace.words`, as the fields of histograms. */
export const fields = new BigInt64Array(memory, abi.VALUES, abi.COLUMN_WORDS);
export const startTimes = new BigInt64Array(memory, abi.START_TIMES, abi.COLUMN_WORDS);

/** The Castagnoli CRC, unsigned. */
export function crc32c(bytes: Uint8Array): number {
  let crc = 0;
  for (let at = 0; at < bytes.length; at += CRC_STEP_BYTES) {
    const part = bytes.subarray(at, at + CRC_STEP_BYTES);
    workspace.bytes.set(part);
    crc = wasm.crc32c(crc, abi.BYTES, part.length);
  }
  return crc >>> 0;
}
