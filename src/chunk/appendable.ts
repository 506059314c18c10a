// Whether one histogram may follow another in a chunk. Sharing a chunk tells PromQL that no
// counter reset lies between the two.
import {
  bucketCount,
  Field,
  floatFields,
  type Histogram,
  type HistogramLayout,
  isStaleHistogram,
  ResetHint,
  type Span,
} from '../model/histogram.ts';

/** `contiguous`: the two are successive samples of one replica, so no reset can hide between them. */
export function isAppendable(last: Histogram, next: Histogram, contiguous: boolean): boolean {
  if (last.layout.float !== next.layout.float || isStaleHistogram(last)) return false;
  if (isStaleHistogram(next)) return true;
  const gauge = last.hint === ResetHint.GAUGE;
  if (gauge !== (next.hint === ResetHint.GAUGE)) return false;
  if (!sameLayout(last.layout, next.layout)) return false;
  if (last.fields.length !== next.fields.length) return false;
  if (gauge) return true;
  if (!contiguous || next.hint === ResetHint.YES) return false;
  return !(last.layout.float ? floatsFall(last, next) : integersFall(last, next));
}

function sameSpans(a: readonly Span[], b: readonly Span[]): boolean {
  return (
    a.length === b.length &&
    a.every(({ offset, length }, i) => offset === b[i].offset && length === b[i].length)
  );
}

function sameLayout(a: HistogramLayout, b: HistogramLayout): boolean {
  return (
    a === b ||
    (a.schema === b.schema &&
      Object.is(a.zeroThreshold, b.zeroThreshold) &&
      sameSpans(a.positiveSpans, b.positiveSpans) &&
      sameSpans(a.negativeSpans, b.negativeSpans) &&
      a.customValues.length === b.customValues.length &&
      a.customValues.every((bound, i) => Object.is(bound, b.customValues[i])))
  );
}

function floatsFall(last: Histogram, next: Histogram): boolean {
  const before = floatFields(last);
  const after = floatFields(next);
  for (let i = 0; i < after.length; i++) if (i !== Field.SUM && after[i] < before[i]) return true;
  return false;
}

function integersFall(
  { fields: before, layout }: Histogram,
  { fields: after }: Histogram,
): boolean {
  for (let i: number = Field.COUNT; i <= Field.ZERO_COUNT; i++) {
    if (BigInt.asUintN(64, after[i]) < BigInt.asUintN(64, before[i])) return true;
  }
  const negativeAt = Field.BUCKETS + bucketCount(layout.positiveSpans);
  return (
    bucketsFall(before, after, Field.BUCKETS, negativeAt) ||
    bucketsFall(before, after, negativeAt, after.length)
  );
}

/** Hot-path scratch space for `bucketsFall`: sums in a typed array allocate no BigInt. */
const counts = new BigInt64Array(2);

function bucketsFall(
  before: BigInt64Array,
  after: BigInt64Array,
  from: number,
  to: number,
): boolean {
  counts[0] = 0n;
  counts[1] = 0n;
  for (let i = from; i < to; i++) {
    counts[0] += before[i];
    counts[1] += after[i];
    if (counts[1] < counts[0]) return true;
  }
  return false;
}
