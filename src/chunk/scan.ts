import {
  bytesOf,
  type Chunk,
  type Chunks,
  type EncodedChunks,
  Encoding,
  isEncoded,
} from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import { workspace } from '../wasm/workspace.ts';

/** A summary of a series' samples. */
export class Scan {
  count = 0;
  firstMs = 0;
  lastMs = 0;
  /** Between successive samples; Infinity for fewer than two. */
  minGapMs = Infinity;
  maxGapMs = 0;
  /** Whether any sample, float or histogram, is a stale marker. */
  hasMarker = false;
  /** The float that all the samples have, or NaN. */
  constant = Number.NaN;
}

/**
 * Validates every sample of one series without keeping any. Gives nothing unless all its chunks can
 * be sent unchanged. Only the classic encodings can, unless `anyEncoding`. Chunks that end before
 * `fromMs` are not looked into: they add only their stated bounds and numbers of samples.
 * The summary overwrites `into`.
 */
export function scanEncoded(
  pieces: readonly EncodedChunks[],
  anyEncoding = false,
  fromMs = -Infinity,
  into = new Scan(),
): Scan | undefined {
  const { wasm, bytes, rows } = workspace;
  if (pieces.length === 0) return undefined;
  for (let i = 0; i < pieces.length; i++) {
    const encoded = bytesOf(pieces[i]);
    if (encoded.length > bytes.length) return undefined;
    bytes.set(encoded);
    wasm.scanChunks(encoded.length, Math.min(i, 1), Number(anyEncoding), fromMs);
    if (rows[abi.SCAN_COUNT] === 0) return undefined;
  }
  into.count = rows[abi.SCAN_COUNT];
  into.firstMs = rows[abi.SCAN_FIRST_MS];
  into.lastMs = rows[abi.SCAN_LAST_MS];
  into.minGapMs = rows[abi.SCAN_MIN_GAP_MS];
  into.maxGapMs = rows[abi.SCAN_MAX_GAP_MS];
  into.hasMarker = rows[abi.SCAN_STALE] !== 0;
  into.constant = rows[abi.SCAN_CONSTANT];
  return into;
}

/** The number of samples that a chunk's header states. */
export function sampleCountOf({ encoding, data }: Chunk): number {
  const head = (data[0] << 8) | data[1];
  return encoding > Encoding.XOR2 ? head & abi.MAX_HISTOGRAM_ST_SAMPLES : head;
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
  const { length } = source;
  const { wasm, bytes, rows } = workspace.withRoom(length);
  bytes.set(source);
  for (let count = wasm.listChunks(length, 1); count > 0; count = wasm.listChunks(length, 0)) {
    for (let row = 0; row < count * abi.ROW_CELLS; row += abi.ROW_CELLS)
      into.push(chunkAt(rows, row, source, encoded.fresh));
  }
}

/** Consecutive chunks whose samples are evenly spaced, and all have one value. */
export interface SteadyRun {
  readonly value: number;
  readonly firstMs: number;
  lastMs: number;
  count: number;
  minGapMs: number;
  maxGapMs: number;
}

/** In a steady run, the longest gap between samples is less than this many times the shortest. */
export const RUN_SPREAD = 1.25;

/** Adds later samples to a run, if it stays steady with them. */
export function extendRun(
  run: SteadyRun,
  firstMs: number,
  lastMs: number,
  count: number,
  minGapMs: number,
  maxGapMs: number,
): boolean {
  const leastMs = Math.min(run.minGapMs, minGapMs, firstMs - run.lastMs);
  const mostMs = Math.max(run.maxGapMs, maxGapMs, firstMs - run.lastMs);
  if (mostMs >= RUN_SPREAD * leastMs) return false;
  run.lastMs = lastMs;
  run.count += count;
  run.minGapMs = leastMs;
  run.maxGapMs = mostMs;
  return true;
}

/**
 * Scans a series chunk by chunk, and sums up those of at least `minCount` samples as steady runs.
 * The other chunks, and any that is corrupt, come back in their place, to be decoded.
 */
export function scanSteadyRuns(
  pieces: readonly EncodedChunks[],
  minCount: number,
): (SteadyRun | Chunk)[] {
  const parts: (SteadyRun | Chunk)[] = [];
  let run: SteadyRun | undefined;
  for (const encoded of pieces) {
    const source = bytesOf(encoded);
    const { length } = source;
    const { wasm, bytes, rows, report } = workspace.withRoom(length);
    bytes.set(source);
    for (let listed = wasm.listChunks(length, 1); listed > 0; listed = wasm.listChunks(length, 0)) {
      for (let row = 0; row < listed * abi.ROW_CELLS; row += abi.ROW_CELLS) {
        const start = rows[row + abi.CHUNK_DATA_START] | 0;
        const size = (rows[row + abi.CHUNK_DATA_END] | 0) - start;
        const encoding = rows[row + abi.CHUNK_ENCODING];
        const isValid =
          encoding === Encoding.XOR
            ? wasm.readXor(abi.BYTES + start, size, 0) === 0
            : encoding === Encoding.XOR2 && wasm.readXor2(abi.BYTES + start, size) === 0;
        const count = report[abi.SUMMARY_COUNT];
        const value = report[abi.SUMMARY_CONSTANT];
        const minGapMs = report[abi.SUMMARY_MIN_GAP_MS];
        const maxGapMs = report[abi.SUMMARY_MAX_GAP_MS];
        if (
          !isValid ||
          count < minCount ||
          Number.isNaN(value) ||
          maxGapMs >= RUN_SPREAD * minGapMs
        ) {
          parts.push(chunkAt(rows, row, source, encoded.fresh));
          run = undefined;
          continue;
        }
        const firstMs = report[abi.SUMMARY_FIRST_MS];
        const lastMs = report[abi.SUMMARY_LAST_MS];
        if (run?.value === value && extendRun(run, firstMs, lastMs, count, minGapMs, maxGapMs))
          continue;
        run = { value, firstMs, lastMs, count, minGapMs, maxGapMs };
        parts.push(run);
      }
    }
  }
  return parts;
}

function chunkAt(rows: Float64Array, row: number, source: Uint8Array, fresh: boolean): Chunk {
  const start = rows[row + abi.CHUNK_DATA_START] | 0;
  const end = rows[row + abi.CHUNK_DATA_END] | 0;
  return {
    encoding: rows[row + abi.CHUNK_ENCODING] | 0,
    minMs: rows[row + abi.CHUNK_MIN_MS],
    maxMs: rows[row + abi.CHUNK_MAX_MS],
    data: source.subarray(start, end),
    fresh,
  };
}
