import * as abi from './abi.ts';
import { instantiate, type WasmExports, wasm } from './instance.ts';
import { ROW_CELLS } from './rows.ts';
import type { SeriesBlock } from './series-block.ts';

/** A kernel, with views of its memory. What they hold is good only until the next call into it. */
export class Workspace {
  readonly wasm: WasmExports;
  readonly bytes: Uint8Array;
  readonly rows: Float64Array;
  readonly report: Float64Array;
  readonly #memory: ArrayBuffer;

  constructor(roomBytes: number, wasm: WasmExports = instantiate(roomBytes)) {
    const memory = wasm.memory.buffer;
    this.wasm = wasm;
    this.bytes = new Uint8Array(memory, abi.BYTES, roomBytes);
    this.rows = new Float64Array(memory, abi.ROWS, ROW_CELLS * abi.MAX_ROWS);
    this.report = new Float64Array(memory, abi.SUMMARY, (abi.CRC_TABLES - abi.SUMMARY) / 8);
    this.#memory = memory;
  }

  /** A kernel never gives memory back, so a giant gets one of its own, which is then garbage. */
  withRoom(bytes: number): Workspace {
    return bytes <= this.bytes.length ? this : new Workspace(bytes);
  }

  /** Puts a run's rows in ROWS, and its chunks and then its labels in BYTES. Gives their size. */
  load(run: SeriesBlock): number {
    const { chunkBytes, labelBytes } = run;
    this.rows.set(run.rows);
    this.bytes.set(chunkBytes);
    this.bytes.set(labelBytes, chunkBytes.length);
    return chunkBytes.length + labelBytes.length;
  }

  view(start: number, size: number): Uint8Array {
    return new Uint8Array(this.#memory, abi.BYTES + start, size);
  }
}

export const workspace = new Workspace(abi.MAX_CHUNK_BYTES, wasm);
