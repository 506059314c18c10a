import {
  bucketCount,
  CUSTOM_BUCKETS_SCHEMA,
  Field,
  floatFields,
  type Histogram,
  type Span,
} from '../../model/histogram.ts';

/** Which ends of a bucket are closed, by the numbers of Prometheus's JSON API. */
export const Closed = { RIGHT: 0, LEFT: 1, BOTH: 3 } as const;

export interface Bucket {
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
        buckets.push({
          closed,
          lower,
          upper: upperBound(index),
          count: layout.float ? floats[field] : running,
        });
      }
    }
    return buckets;
  };
  const negative = side(layout.negativeSpans, Field.BUCKETS + bucketCount(layout.positiveSpans))
    .map(({ lower, upper, count }) => ({
      closed: Closed.LEFT,
      lower: -upper,
      upper: -lower,
      count,
    }))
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
