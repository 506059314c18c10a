import { type EncodeOptions, encodeChunks } from '../chunk/encode.ts';
import { firstFrom, type SampleIndexes, type Samples } from '../model/samples.ts';
import { type Chunk, holdsFloats, isClassic } from '../model/series.ts';
import type { DecodedChunk } from './decoded.ts';

/** A chunk whose samples are all chosen, in a row from `position`. */
interface Intact extends DecodedChunk {
  readonly position: number;
}

/**
 * Chunks for the chosen samples. Those that came through intact go out as they are, and the
 * stretches between them are re-encoded. `minSamples` keeps the seams from leaving tiny chunks.
 */
export function splice(
  samples: Samples,
  indexes: SampleIndexes,
  decoded: readonly DecodedChunk[],
  options: EncodeOptions,
  minSamples: number,
): Chunk[] {
  const intact = decoded
    .filter(({ chunk }) => options.keepsStartTimes || isClassic(chunk.encoding))
    .filter(({ count }) => count >= Math.max(1, minSamples))
    .map(({ chunk, from, count }) => ({
      chunk,
      from,
      count,
      position: firstFrom(samples.times, indexes, chunk.minMs),
    }))
    .filter((each) => isIntact(each, indexes))
    .sort((a, b) => a.position - b.position);

  const isTiny = (count: number): boolean => count > 0 && count < minSamples;
  const kept: Intact[] = [];
  let end = 0;
  for (const each of intact) {
    if (isTiny(each.position - end)) continue;
    kept.push(each);
    end = each.position + each.count;
  }
  if (isTiny(indexes.length - end)) kept.pop();

  const chunks: Chunk[] = [];
  end = 0;
  for (const { chunk, position, count } of kept) {
    if (position > end) encodeChunks(samples, indexes.subarray(end, position), options, chunks);
    chunks.push(chunk);
    end = position + count;
  }
  if (end < indexes.length) encodeChunks(samples, indexes.subarray(end), options, chunks);
  return chunks;
}

function isIntact({ chunk, from, count, position }: Intact, indexes: SampleIndexes): boolean {
  // A histogram chunk's header may claim "no reset" since a sample that no longer precedes it.
  if (!holdsFloats(chunk.encoding) && position > 0 && indexes[position - 1] !== from - 1)
    return false;
  if (position + count > indexes.length) return false;
  for (let i = 0; i < count; i++) if (indexes[position + i] !== from + i) return false;
  return true;
}
