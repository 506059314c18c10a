import * as abi from './abi.ts';
import { instantiate, type WasmExports, wasm } from './instance.ts';
import { ROW_CELLS } from './rows.ts';
import type { SeriesBlock } from './series-block.ts';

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

  constructor(roomBytes: number, wasm: WasmExports = instantiate(roomBytes)) {
    const memory = wasm.memory.buffer;
    this.wasm = wasm;
    this.bytes = new Uint8Array(memory, abi.BYTES, roomBytes);
    this.rows = new Float64Array(memory, abi.ROWS, ROW_CELLS * abi.MAX_ROWS);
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

/** Hot-path scratch space, shared by all reads. */
export const workspace = new Workspace(abi.MAX_CHUNK_BYTES, wasm);
