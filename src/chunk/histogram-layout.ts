// Copies a histogram's bucket layout to and from the WebAssembly module's memory.

import { FormatError } from '../model/errors.ts';
import {
  bucketCount,
  checkSchema,
  Field,
  type HistogramLayout,
  type Span,
} from '../model/histogram.ts';
import * as abi from '../wasm/abi.ts';
import { layoutSlots as slots } from '../wasm/workspace.ts';

function takeSpans(from: number, count: number): Span[] {
  const spans: Span[] = [];
  for (let at = from; spans.length < count; at += 2) {
    spans.push({ offset: slots[at] | 0, length: slots[at + 1] | 0 });
  }
  return spans;
}

/** The layout of the chunk that the module read last. */
export function takeLayout(float: boolean): HistogramLayout {
  const negativeAt = abi.LAYOUT_LISTS + 2 * slots[abi.LAYOUT_POSITIVE_SPANS];
  const boundsAt = negativeAt + 2 * slots[abi.LAYOUT_NEGATIVE_SPANS];
  return {
    float,
    schema: slots[abi.LAYOUT_SCHEMA] | 0,
    zeroThreshold: slots[abi.LAYOUT_ZERO_THRESHOLD],
    positiveSpans: takeSpans(abi.LAYOUT_LISTS, slots[abi.LAYOUT_POSITIVE_SPANS]),
    negativeSpans: takeSpans(negativeAt, slots[abi.LAYOUT_NEGATIVE_SPANS]),
    customValues: Array.from(slots.subarray(boundsAt, boundsAt + slots[abi.LAYOUT_BOUNDS])),
  };
}

/**
 * Gives the module a layout to encode, and returns the number of fields in each sample.
 * Refuses a layout that could not be decoded again: one from a SAMPLES reply is not yet checked.
 */
export function stageLayout(layout: HistogramLayout): number {
  const { schema, positiveSpans, negativeSpans, customValues } = layout;
  checkSchema(schema);
  const buckets = bucketCount(positiveSpans) + bucketCount(negativeSpans);
  const most = Math.max(buckets, positiveSpans.length, negativeSpans.length, customValues.length);
  if (most > abi.MAX_BUCKETS) {
    throw new FormatError(
      `a histogram has ${most} buckets, spans or bounds, over the ${abi.MAX_BUCKETS} allowed`,
    );
  }
  slots[abi.LAYOUT_SCHEMA] = schema;
  slots[abi.LAYOUT_ZERO_THRESHOLD] = layout.zeroThreshold;
  slots[abi.LAYOUT_POSITIVE_SPANS] = positiveSpans.length;
  slots[abi.LAYOUT_NEGATIVE_SPANS] = negativeSpans.length;
  slots[abi.LAYOUT_BOUNDS] = customValues.length;
  let at = abi.LAYOUT_LISTS;
  for (const { offset, length } of positiveSpans.concat(negativeSpans)) {
    if (offset !== (offset | 0) || length !== length >>> 0) {
      throw new FormatError(`a histogram has a span of offset ${offset} and length ${length}`);
    }
    slots[at++] = offset;
    slots[at++] = length;
  }
  slots.set(customValues, at);
  return Field.BUCKETS + buckets;
}
