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
