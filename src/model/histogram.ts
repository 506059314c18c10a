import { FormatError } from './errors.ts';

/** The protocol's numbers for a histogram's reset hint. */
export const ResetHint = { UNKNOWN: 0, YES: 1, NO: 2, GAUGE: 3 } as const;
export type ResetHint = (typeof ResetHint)[keyof typeof ResetHint];

export const CUSTOM_BUCKETS_SCHEMA = -53;

/** Prometheus reserves the schemas from -9 to 52 for exponential buckets. */
export function checkSchema(schema: number): void {
  if (schema !== CUSTOM_BUCKETS_SCHEMA && (schema < -9 || schema > 52))
    throw new FormatError(`a histogram has the unknown schema ${schema}`);
}

export interface Span {
  readonly offset: number;
  readonly length: number;
}

/** What the histograms of one chunk have in common. */
export interface HistogramLayout {
  /** Whether the counts are floats or integers. */
  readonly float: boolean;
  readonly schema: number;
  readonly zeroThreshold: number;
  readonly positiveSpans: readonly Span[];
  readonly negativeSpans: readonly Span[];
  readonly customValues: readonly number[];
}

/** Where things are in `Histogram.fields`. Positive buckets come first, then negative ones. */
export const Field = { COUNT: 0, ZERO_COUNT: 1, SUM: 2, BUCKETS: 3 } as const;

export interface Histogram {
  readonly layout: HistogramLayout;
  readonly hint: ResetHint;
  /**
   * Raw 64-bit words, so that nothing is rounded. The sum, and all of a float histogram, are the
   * bits of doubles. An integer histogram's buckets are each the difference from the one before.
   * A stale marker has the stale NaN for its sum, and its other fields are ignored.
   */
  readonly fields: BigInt64Array;
}

export const STALE_NAN_BITS = 0x7ff0000000000002n;

export function isStaleHistogram(histogram: Histogram): boolean {
  return histogram.fields[Field.SUM] === STALE_NAN_BITS;
}

/** The fields of a stale marker. */
export function staleFields(length: number): BigInt64Array {
  const fields = new BigInt64Array(length);
  fields[Field.SUM] = STALE_NAN_BITS;
  return fields;
}

export function bucketCount(spans: readonly Span[]): number {
  return spans.reduce((sum, span) => sum + span.length, 0);
}

/** The same words, read as doubles. */
export function floatFields({ fields }: Histogram): Float64Array {
  return new Float64Array(fields.buffer, fields.byteOffset, fields.length);
}

export function observationCount(histogram: Histogram): number {
  return histogram.layout.float
    ? floatFields(histogram)[Field.COUNT]
    : Number(BigInt.asUintN(64, histogram.fields[Field.COUNT]));
}

/** Which ends of a bucket are closed, by the numbers of Prometheus's JSON API. */
export const Closed = { RIGHT: 0, LEFT: 1, BOTH: 3 } as const;

interface Bucket {
  readonly closed: number;
  readonly lower: number;
  readonly upper: number;
  readonly count: number | bigint;
}

export interface HistogramView {
  readonly count: number | bigint;
  readonly sum: number;
  /** Those that are not empty, in ascending order. */
  readonly buckets: readonly Bucket[];
}

/** A histogram as a person reads it: bounds, and the count between them. */
export function viewHistogram(histogram: Histogram): HistogramView {
  const { layout, fields } = histogram;
  const floats = floatFields(histogram);
  const total = (field: number): number | bigint =>
    layout.float ? floats[field] : BigInt.asUintN(64, fields[field]);
  const isCustom = layout.schema === CUSTOM_BUCKETS_SCHEMA;
  const upperBound = (index: number): number =>
    isCustom
      ? (layout.customValues[index] ?? (index < 0 ? -Infinity : Infinity))
      : 2 ** (index * 2 ** -layout.schema);

  const side = (spans: readonly Span[], firstField: number): Bucket[] => {
    const buckets: Bucket[] = [];
    let index = 0;
    let running = 0n;
    for (const { offset, length } of spans) {
      index += offset;
      for (let i = 0; i < length; i++, index++) {
        const field = firstField + buckets.length;
        running += fields[field];
        const lower = isCustom
          ? upperBound(index - 1)
          : Math.max(layout.zeroThreshold, upperBound(index - 1));
        const closed = lower === -Infinity ? Closed.BOTH : Closed.RIGHT;
        const count = layout.float ? floats[field] : running;
        buckets.push({ closed, lower, upper: upperBound(index), count });
      }
    }
    return buckets;
  };
  const negative = side(layout.negativeSpans, Field.BUCKETS + bucketCount(layout.positiveSpans))
    .map((each) => ({ ...each, closed: Closed.LEFT, lower: -each.upper, upper: -each.lower }))
    .reverse();
  const zero = {
    closed: Closed.BOTH,
    lower: -layout.zeroThreshold,
    upper: layout.zeroThreshold,
    count: total(Field.ZERO_COUNT),
  };
  const buckets = [...negative, zero, ...side(layout.positiveSpans, Field.BUCKETS)];
  return {
    count: total(Field.COUNT),
    sum: floats[Field.SUM],
    buckets: buckets.filter(({ count }) => Number(count) !== 0),
  };
}
