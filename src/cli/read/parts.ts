import { listChunks } from '../../chunk/scan.ts';
import { compareLabels, type Labels } from '../../model/labels.ts';
import type { Chunk, Series } from '../../model/series.ts';

/** Consecutive chunks of one series. The parts of a series share one `labels` object. */
export interface Part {
  readonly labels: Labels;
  readonly chunks: readonly Chunk[];
}

/**
 * Regroups the frames of an answer. A series comes whole, or in parts of about `partBytes` if it is
 * longer. Chunks that overlap in time stay in one part, so that their samples can be put in order.
 */
export async function* regroup(
  frames: AsyncIterable<Series>,
  partBytes: number,
): AsyncGenerator<Part> {
  let labels: Labels | undefined;
  let chunks: Chunk[] = [];
  let bytes = 0;
  let endMs = -Infinity;
  const take = (of: Labels): Part => {
    const part = { labels: of, chunks };
    [chunks, bytes, endMs] = [[], 0, -Infinity];
    return part;
  };
  for await (const frame of frames) {
    if (!labels || compareLabels(labels, frame.labels) !== 0) {
      if (labels) yield take(labels);
      labels = frame.labels;
    }
    for (const chunk of listChunks(frame.chunks).sort((a, b) => a.minMs - b.minMs)) {
      if (bytes >= partBytes && chunk.minMs > endMs) yield take(labels);
      chunks.push(chunk);
      bytes += chunk.data.length;
      endMs = Math.max(endMs, chunk.maxMs);
    }
  }
  if (labels) yield take(labels);
}
