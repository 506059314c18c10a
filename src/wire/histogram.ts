import { FormatError } from '../model/errors.ts';
import {
  bucketCount,
  checkSchema,
  Field,
  type Histogram,
  isStaleHistogram,
  ResetHint,
  type Span,
} from '../model/histogram.ts';
import { codec, type Int64, toInt64, toNumber } from './messages.ts';

interface HistogramMessage {
  countInt: Int64;
  countFloat: Int64;
  sum: Int64;
  schema: number;
  zeroThreshold: number;
  zeroCountInt: Int64;
  zeroCountFloat: Int64;
  negativeSpans: readonly Span[];
  negativeDeltas: Int64[];
  negativeCounts: Int64[];
  positiveSpans: readonly Span[];
  positiveDeltas: Int64[];
  positiveCounts: Int64[];
  resetHint: number;
  timestamp: Int64;
  customValues: readonly number[];
}

const histogramMessage = codec<HistogramMessage>('Histogram');

function wordsOf({ buffer, byteOffset, length }: BigInt64Array): Int32Array {
  return new Int32Array(buffer, byteOffset, 2 * length);
}

export function decodeHistogram(bytes: Uint8Array): { timeMs: number; histogram: Histogram } {
  const message = histogramMessage.decode(bytes);
  const float = Object.hasOwn(message, 'countFloat');
  const [count, zeroCount, positive, negative] = float
    ? [message.countFloat, message.zeroCountFloat, message.positiveCounts, message.negativeCounts]
    : [message.countInt, message.zeroCountInt, message.positiveDeltas, message.negativeDeltas];
  const fields = new BigInt64Array(Field.BUCKETS + positive.length + negative.length);
  const words = wordsOf(fields);
  [count, zeroCount, message.sum].concat(positive, negative).forEach((word, i) => {
    words[2 * i] = word?.low ?? 0;
    words[2 * i + 1] = word?.high ?? 0;
  });
  const { schema, zeroThreshold, positiveSpans, negativeSpans, customValues } = message;
  const histogram = {
    layout: { float, schema, zeroThreshold, positiveSpans, negativeSpans, customValues },
    hint: Object.values(ResetHint).find((hint) => hint === message.resetHint) ?? ResetHint.UNKNOWN,
    fields,
  };
  if (!isStaleHistogram(histogram)) {
    checkSchema(schema);
    if (
      bucketCount(positiveSpans) !== positive.length ||
      bucketCount(negativeSpans) !== negative.length
    ) {
      throw new FormatError('the buckets of a histogram do not fit its spans');
    }
  }
  return { timeMs: toNumber(message.timestamp), histogram };
}

export function encodeHistogram(timeMs: number, histogram: Histogram): Uint8Array {
  const { float, ...layout } = histogram.layout;
  const words = wordsOf(histogram.fields);
  const fields: Int64[] = [];
  for (let i = 0; i < words.length; i += 2) fields.push({ low: words[i], high: words[i + 1] });
  const message: Partial<HistogramMessage> = { sum: fields[Field.SUM], timestamp: toInt64(timeMs) };
  if (isStaleHistogram(histogram)) {
    message[float ? 'countFloat' : 'countInt'] = toInt64(0);
    return histogramMessage.encode(message);
  }
  const negativeStart = Field.BUCKETS + bucketCount(layout.positiveSpans);
  message.resetHint = histogram.hint;
  message[float ? 'countFloat' : 'countInt'] = fields[Field.COUNT];
  message[float ? 'zeroCountFloat' : 'zeroCountInt'] = fields[Field.ZERO_COUNT];
  message[float ? 'positiveCounts' : 'positiveDeltas'] = fields.slice(Field.BUCKETS, negativeStart);
  message[float ? 'negativeCounts' : 'negativeDeltas'] = fields.slice(negativeStart);
  return histogramMessage.encode(Object.assign(message, layout));
}
