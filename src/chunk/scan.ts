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

/**
 * Validates every sample of one series without keeping any. Returns a summary in the SCAN_ cells of
 * wasm/rows.ts, valid until the next call into the WebAssembly module. Only the classic encodings
 * pass, unless `anyEncoding`.
 */
export function scanEncoded(pieces: readonly EncodedChunks[], anyEncoding = false): Float64Array {
  const { wasm, bytes, rows } = workspace;
  rows[cells.SCAN_COUNT] = 0;
  for (let i = 0; i < pieces.length; i++) {
    const encoded = bytesOf(pieces[i]);
    if (encoded.length > bytes.length) rows[cells.SCAN_COUNT] = 0;
    else {
      bytes.set(encoded);
      wasm.scanChunks(
        0,
        abi.BYTES,
        abi.BYTES + encoded.length,
        Math.min(i, 1),
        Number(anyEncoding),
      );
    }
    if (rows[cells.SCAN_COUNT] === 0) break;
  }
  return rows;
}

/** Like `scanEncoded`, with one summary row for each series of the block. */
export function scanBlock(block: SeriesBlock, anyEncoding = false): Float64Array {
  workspace.load(block);
  workspace.wasm.scanBlock(block.length, Number(anyEncoding));
  return workspace.rows;
}

/** Splits encoded chunks into one object per chunk. Their data is not copied. */
export function listChunks(pieces: Chunks): Chunk[] {
  const chunks: Chunk[] = [];
  for (const piece of pieces) {
    if (isEncoded(piece)) list(piece, chunks);
    else chunks.push(piece);
  }
  return chunks;
}

function list(encoded: EncodedChunks, into: Chunk[]): void {
  const source = bytesOf(encoded);
  const { buffer, byteOffset, length } = source;
  const { wasm, bytes, rows } = workspace.withRoom(length);
  bytes.set(source);
  for (let count = wasm.listChunks(length, 1); count > 0; count = wasm.listChunks(length, 0)) {
    for (let row = 0; row < count * cells.ROW_CELLS; row += cells.ROW_CELLS) {
      const start = rows[row + cells.CHUNK_DATA_START] | 0;
      const end = rows[row + cells.CHUNK_DATA_END] | 0;
      into.push({
        encoding: rows[row + cells.CHUNK_ENCODING] | 0,
        minMs: rows[row + cells.CHUNK_MIN_MS],
        maxMs: rows[row + cells.CHUNK_MAX_MS],
        data: new Uint8Array(buffer, byteOffset + start, end - start),
        fresh: encoded.fresh,
      });
    }
  }
}
