import { FormatError } from '../model/errors.ts';
import { Field, ResetHint, STALE_NAN_BITS, staleFields } from '../model/histogram.ts';
import type { Samples } from '../model/samples.ts';
import { type Chunk, Encoding, holdsFloats, isClassic } from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import { fields, layoutSlots, memory, startTimes, wasm, workspace } from '../wasm/workspace.ts';
import { takeLayout } from './histogram-layout.ts';
import type { Scan } from './scan.ts';

const { bytes, report, times } = workspace;

/** What decoding finds out along the way. */
export type Findings = Pick<Scan, 'minGapMs' | 'hasMarker'>;

/**
 * Validates a chunk, narrows its time bounds to its samples, and appends the samples. Throws a
 * `FormatError` for a corrupt chunk, before appending anything. Gives nothing for an empty chunk.
 */
export function decodeChunk(chunk: Chunk, into: Samples): Findings | undefined {
  const count = check(chunk);
  if (count === 0) return undefined;
  const minGapMs = report[abi.SUMMARY_MIN_GAP_MS];
  const hasMarker = report[abi.SUMMARY_STALE] !== 0;
  const hasStartTimes = !isClassic(chunk.encoding) && report[abi.SUMMARY_HAS_START_TIMES] === 1;
  if (holdsFloats(chunk.encoding)) appendFloats(count, hasStartTimes, into);
  else appendHistograms(chunk, count, hasStartTimes, into);
  return { minGapMs, hasMarker };
}

function check(chunk: Chunk): number {
  const { data } = chunk;
  if (data.length > abi.MAX_CHUNK_BYTES) {
    throw new FormatError(
      `a chunk has ${data.length} bytes, over the ${abi.MAX_CHUNK_BYTES} allowed`,
    );
  }
  bytes.set(data);
  const fault = read(chunk.encoding, data.length);
  if (fault !== 0) throw corrupt(chunk, causeOf(fault));
  const count = report[abi.SUMMARY_COUNT] | 0;
  if (count === 0) return 0;
  const firstMs = report[abi.SUMMARY_FIRST_MS];
  const lastMs = report[abi.SUMMARY_LAST_MS];
  if (firstMs < chunk.minMs || lastMs > chunk.maxMs) {
    const stated = `${chunk.minMs} to ${chunk.maxMs}`;
    throw corrupt(chunk, `has samples from ${firstMs} to ${lastMs}, outside its stated ${stated}`);
  }
  chunk.minMs = firstMs;
  chunk.maxMs = lastMs;
  return count;
}

function read(encoding: number, size: number): number {
  if (encoding === Encoding.XOR) return wasm.readXor(abi.BYTES, size, 1);
  if (encoding === Encoding.XOR2) return wasm.readXor2(abi.BYTES, size);
  if (!(encoding >= Encoding.HISTOGRAM && encoding <= Encoding.FLOAT_HISTOGRAM_ST))
    throw new FormatError(`a chunk has the unknown encoding ${encoding}`);
  const [float, withStartTimes] = [hasFloatCounts(encoding), !isClassic(encoding)];
  return wasm.scanHistograms(abi.BYTES, size, Number(float), Number(withStartTimes));
}

function hasFloatCounts(encoding: number): boolean {
  return encoding === Encoding.FLOAT_HISTOGRAM || encoding === Encoding.FLOAT_HISTOGRAM_ST;
}

function causeOf(fault: number): string {
  const causes: Record<number, string> = {
    [abi.FAULT_TRUNCATED]: 'ends early',
    [abi.FAULT_LEFTOVER]: 'has data left over after its last sample',
    [abi.FAULT_WINDOW]: 'has a bit window that reaches past 64 bits',
    [abi.FAULT_BACKWARDS]: 'goes backwards in time',
    [abi.FAULT_TIME_RANGE]: 'has a time more than 2^53-1 ms from 1970',
    [abi.FAULT_VARINT]: 'has a varint of more than 64 bits',
    [abi.FAULT_SCHEMA]: `has the unknown schema ${layoutSlots[abi.LAYOUT_SCHEMA]}`,
    [abi.FAULT_LAYOUT]: `has a span offset beyond 32 bits, or over ${abi.MAX_BUCKETS} buckets, spans or bounds`,
  };
  return causes[fault];
}

function corrupt({ encoding, data }: Chunk, cause: string): FormatError {
  const name = Object.entries(Encoding).find(([, number]) => number === encoding)?.[0];
  return new FormatError(`a ${data.length}-byte ${name} chunk ${cause}`);
}

function appendFloats(count: number, hasStartTimes: boolean, into: Samples): void {
  into.reserve(count);
  into.times.set(new Float64Array(memory, abi.TIMES, count), into.length);
  into.words.set(new Int32Array(memory, abi.VALUES, 2 * count), 2 * into.length);
  into.length += count;
  if (hasStartTimes) into.setLastStartTimes(startTimes.subarray(0, count));
}

function appendHistograms(
  { encoding, fresh }: Chunk,
  count: number,
  hasStartTimes: boolean,
  into: Samples,
): void {
  const header = report[abi.SUMMARY_RESET_HEADER];
  const laterHint = header === abi.HEADER_GAUGE ? ResetHint.GAUGE : ResetHint.NO;
  let hint: ResetHint = header === abi.HEADER_GAUGE ? ResetHint.GAUGE : ResetHint.UNKNOWN;
  // A backend's reset header refers to the previous chunk in its storage, which may not be the
  // previous chunk of this answer. Only a header that the gateway wrote is trusted.
  if (fresh && header === abi.HEADER_RESET) hint = ResetHint.YES;

  const width = wasm.rewindHistograms();
  const layout = takeLayout(hasFloatCounts(encoding));
  // One encoded bit can decode to eight bytes. Batches let `into` hit its memory limit in time.
  const batchSize = Math.floor(abi.COLUMN_WORDS / width);
  let marker: BigInt64Array | undefined;
  for (let done = 0; done < count; done += batchSize) {
    const rows = Math.min(batchSize, count - done);
    wasm.readHistograms(rows);
    let batch: BigInt64Array | undefined;
    for (let row = 0, at = 0; row < rows; row++, at += width) {
      if (fields[at + Field.SUM] === STALE_NAN_BITS) {
        marker ??= staleFields(width);
        into.pushHistogram(times[row], { layout, hint, fields: marker });
      } else {
        batch ??= fields.slice(0, rows * width);
        into.pushHistogram(times[row], { layout, hint, fields: batch.subarray(at, at + width) });
      }
      hint = laterHint;
    }
    if (hasStartTimes) into.setLastStartTimes(startTimes.subarray(0, rows));
  }
}
