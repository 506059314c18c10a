import { listChunks } from '../../chunk/scan.ts';
import { intersect, isEmpty } from '../../model/time.ts';
import type { ReplicaCopy } from './copies.ts';

/** Whether two sets have samples of one series for the same time, going by their chunks' bounds. */
export function setsOverlap(copies: readonly ReplicaCopy[]): boolean {
  // Copies come in order of set, so most series are settled here.
  if (copies[0].set === copies[copies.length - 1].set) return false;
  const spans = copies
    .flatMap(({ chunks, set }) =>
      listChunks(chunks).map(({ minMs, maxMs }) => ({
        set,
        ...intersect(set.range, { startMs: minMs, endMs: maxMs }),
      })),
    )
    .filter((span) => !isEmpty(span))
    .sort((a, b) => a.startMs - b.startMs);
  let [furthest] = spans;
  for (const span of spans) {
    if (span.set !== furthest.set && span.startMs <= furthest.endMs) return true;
    if (span.endMs > furthest.endMs) furthest = span;
  }
  return false;
}
