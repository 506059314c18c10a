import {
  bytesOf,
  type Chunk,
  type Chunks,
  type EncodedChunks,
  isEncoded,
} from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import * as cells from '../wasm/rows.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import { workspace } from '../wasm/workspace.ts';

/** Checks every sample of one series, and gives its scan as a row, good until the kernel's next call. */
export function scanEncoded(packs: readonly EncodedChunks[]): Float64Array {
  const { wasm, bytes, rows } = workspace;
  rows[cells.SCAN_COUNT] = 0;
  for (let i = 0; i < packs.length; i++) {
    const pack = bytesOf(packs[i]);
    if (pack.length > bytes.length) rows[cells.SCAN_COUNT] = 0;
    else {
      bytes.set(pack);
      wasm.scanChunks(0, abi.BYTES, abi.BYTES + pack.length, Math.min(i, 1));
    }
    if (rows[cells.SCAN_COUNT] === 0) break;
  }
  return rows;
}

/** Likewise, with a row for each series. */
export function scanBlock(run: SeriesBlock): Float64Array {
  workspace.load(run);
  workspace.wasm.scanBlock(run.length);
  return workspace.rows;
}

/** The chunks one by one, as views. */
export function listChunks(pieces: Chunks): Chunk[] {
  const chunks: Chunk[] = [];
  for (const piece of pieces) {
    if (isEncoded(piece)) list(piece, chunks);
    else chunks.push(piece);
  }
  return chunks;
}

function list(pack: EncodedChunks, into: Chunk[]): void {
  const packed = bytesOf(pack);
  const { buffer, byteOffset, length } = packed;
  const { wasm, bytes, rows } = workspace.withRoom(length);
  bytes.set(packed);
  for (let count = wasm.listChunks(length, 1); count > 0; count = wasm.listChunks(length, 0)) {
    for (let row = 0; row < count * cells.ROW_CELLS; row += cells.ROW_CELLS) {
      const start = rows[row + cells.CHUNK_DATA_START] | 0;
      const end = rows[row + cells.CHUNK_DATA_END] | 0;
      into.push({
        encoding: rows[row + cells.CHUNK_ENCODING] | 0,
        minMs: rows[row + cells.CHUNK_MIN_MS],
        maxMs: rows[row + cells.CHUNK_MAX_MS],
        data: new Uint8Array(buffer, byteOffset + start, end - start),
        fresh: pack.fresh,
      });
    }
  }
}
