import { unpack } from '../chunk/packs.ts';
import { intersect, isEmpty } from '../model/time.ts';
import type { ReplicaCopy } from './copies.ts';

/** Whether two sets have samples of one series for the same time, going by their chunks' bounds. */
export function setsOverlap(copies: readonly ReplicaCopy[]): boolean {
  // Copies come in order of set, so most series are settled here.
  if (copies[0].replica.set === copies[copies.length - 1].replica.set) return false;
  const spans = copies
    .flatMap(({ chunks, range, replica }) =>
      unpack(chunks).map(({ minMs, maxMs }) => ({
        set: replica.set,
        ...intersect(range, { startMs: minMs, endMs: maxMs }),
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
