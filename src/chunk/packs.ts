import * as abi from '../kernel/abi.ts';
import { workspace } from '../kernel/workspace.ts';
import { bytesOf, type Chunk, type ChunkPack, type Chunks, isPack } from '../model/series.ts';

export interface Summary {
  count: number;
  lastMs: number;
  /** Between successive samples; Infinity for fewer than two. */
  minGapMs: number;
  /** 0 for fewer than two samples. */
  maxGapMs: number;
  /** Whether any sample, float or histogram, is a stale marker. */
  stale: boolean;
}

const summary: Summary = { count: 0, lastMs: 0, minGapMs: Infinity, maxGapMs: 0, stale: false };

/**
 * Checks every sample of a series. Gives nothing unless all its chunks are sound, of an encoding
 * that every client reads, and true to their stated bounds. The next call overwrites the summary.
 */
export function scanPacks(packs: readonly ChunkPack[]): Summary | undefined {
  const { kernel, bytes, report } = workspace;
  for (let i = 0; i < packs.length; i++) {
    const pack = bytesOf(packs[i]);
    if (pack.length > bytes.length) return undefined;
    bytes.set(pack);
    if (!kernel.scanChunks(pack.length, Math.min(i, 1))) return undefined;
  }
  summary.count = packs.length > 0 ? report[abi.SUMMARY_COUNT] | 0 : 0;
  summary.lastMs = report[abi.SUMMARY_LAST_MS];
  summary.minGapMs = report[abi.SUMMARY_MIN_GAP_MS];
  summary.maxGapMs = report[abi.SUMMARY_MAX_GAP_MS];
  summary.stale = report[abi.SUMMARY_STALE] !== 0;
  return summary;
}

/** The chunks one by one, as views. */
export function unpack(pieces: Chunks): Chunk[] {
  const chunks: Chunk[] = [];
  for (const piece of pieces) {
    if (isPack(piece)) list(piece, chunks);
    else chunks.push(piece);
  }
  return chunks;
}

function list(pack: ChunkPack, into: Chunk[]): void {
  const packed = bytesOf(pack);
  const { buffer, byteOffset, length } = packed;
  const { kernel, bytes, rows } = workspace.withRoom(length);
  bytes.set(packed);
  for (let count = kernel.listChunks(length, 1); count > 0; count = kernel.listChunks(length, 0)) {
    for (let row = 0; row < count * abi.ROW_CELLS; row += abi.ROW_CELLS) {
      const start = rows[row + abi.CHUNK_DATA_START] | 0;
      const end = rows[row + abi.CHUNK_DATA_END] | 0;
      into.push({
        encoding: rows[row + abi.CHUNK_ENCODING] | 0,
        minMs: rows[row + abi.CHUNK_MIN_MS],
        maxMs: rows[row + abi.CHUNK_MAX_MS],
        data: new Uint8Array(buffer, byteOffset + start, end - start),
        fresh: pack.fresh,
      });
    }
  }
}
