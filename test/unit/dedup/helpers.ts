import { listChunks } from '../../../src/chunk/scan.ts';
import { Deduplicator } from '../../../src/dedup/deduplicator.ts';
import { encodeLabels } from '../../../src/model/labels.ts';
import { LABELS_ONLY } from '../../../src/model/query.ts';
import { Samples } from '../../../src/model/samples.ts';
import { ALL_TIME } from '../../../src/model/time.ts';
import { chunksOf } from '../../support/fake.ts';
import { samplesOfChunks } from '../../support/protocol.ts';
import { encodedChunksOf } from '../../support/samples.ts';

export function newDeduplicator({ range, func, nowMs = Date.now(), reencodeAll = false }) {
  return new Deduplicator({
    query: { range, matchers: [], hints: { ...LABELS_ONLY, func } },
    nowMs,
    chunking: { samplesPerChunk: 120, maxBytes: Infinity, reencodeAll },
    samples: new Samples(),
    charge: () => {},
  });
}

export function mergeChunks(
  copies,
  { name = 'm', func = '', range = ALL_TIME, isCaller = false } = {},
) {
  const deduplicator = newDeduplicator({ range, func });
  const set = { range };
  const merged = deduplicator.merge(
    encodeLabels([['__name__', name]]),
    copies.map((chunks) => ({ chunks: [encodedChunksOf(chunks)], set, isCaller })),
  );
  return listChunks(merged.chunks);
}

/** The replicas' samples, the leader's first, through chunks and back. */
export function dedupe(replicas, { samplesPerChunk = 120, ...options } = {}) {
  const copies = replicas.map((samples) => chunksOf(samples, samplesPerChunk));
  return samplesOfChunks(mergeChunks(copies, options));
}
