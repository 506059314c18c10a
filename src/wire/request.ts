import type { Limits } from '../config/types.ts';
import { FormatError, LimitError } from '../model/errors.ts';
import { type Matcher, OPERATORS } from '../model/matchers.ts';
import type { Query, ResponseType } from '../model/query.ts';
import { intersect } from '../model/time.ts';
import { codec, type Int64, toInt64, toNumber } from './messages.ts';
import { plainBytes, Reader, sizedTag } from './protobuf.ts';
import { compress } from './snappy.ts';

export const REQUEST_HEADERS = {
  'content-encoding': 'snappy',
  'content-type': 'application/x-protobuf',
  'x-prometheus-remote-read-version': '0.1.0',
} as const;

/** In the order of the protocol's numbers for them. */
const RESPONSE_TYPES: readonly ResponseType[] = ['samples', 'streamed'];
const QUERY = sizedTag(1);
const TYPES_FIELD = 2;
const MATCHER = sizedTag(3);
const HINTS = sizedTag(4);
const GROUPING = sizedTag(5);
const MAX_TYPES_BYTES = 1024;
/** The memory that a decoded matcher or grouping label takes, apart from its text. */
const ITEM_BYTES = 160;

interface QueryMessage {
  startMs: Int64;
  endMs: Int64;
  matchers: { type: number; name: string; value: string }[];
  hints?: {
    stepMs: Int64;
    func: string;
    startMs: Int64;
    endMs: Int64;
    grouping: readonly string[];
    by: boolean;
    rangeMs: Int64;
  } | null;
}

const readRequest = codec<{ queries: QueryMessage[]; acceptedResponseTypes: number[] }>(
  'ReadRequest',
);

export interface ReadRequest {
  readonly queries: readonly Query[];
  readonly responseType: ResponseType;
}

type CountLimits = Pick<Limits, 'queries' | 'matchers'>;

/** Decodes a decompressed body. `admit` is called with the memory needed, and may throw to refuse. */
export function decodeRequest(
  bytes: Uint8Array,
  limits: CountLimits,
  admit?: (bytes: number) => void,
): ReadRequest {
  const items = countItems(plainBytes(bytes), limits);
  checkTypesSize(plainBytes(bytes));
  admit?.(bytes.length + items * ITEM_BYTES);
  const { queries, acceptedResponseTypes: accepted } = readRequest.decode(bytes);
  const type = accepted.length === 0 ? 0 : accepted.find((number) => number in RESPONSE_TYPES);
  if (type === undefined) {
    throw new FormatError(
      `none of the accepted response types (${accepted.slice(0, 8)}) is supported; ` +
        'ask for SAMPLES (0) or STREAMED_XOR_CHUNKS (1)',
    );
  }
  return { queries: queries.map(toQuery), responseType: RESPONSE_TYPES[type] };
}

/** Counts queries and matchers before decoding, since two bytes of input can become an object. */
function countItems(bytes: Uint8Array, limits: CountLimits): number {
  let items = 0;
  const each = (
    message: Uint8Array,
    tag: number,
    limit: keyof CountLimits,
    what: string,
  ): Uint8Array[] => {
    const found: Uint8Array[] = [];
    for (const reader = new Reader().open(message, 0, message.length); reader.at < reader.end; ) {
      const next = reader.varint();
      if (next !== tag) {
        reader.skip(next);
        continue;
      }
      const end = reader.sized();
      if (found.push(message.subarray(reader.at, end)) > limits[limit]) {
        throw new LimitError(limit, `the request has more than ${limits[limit]} ${what}`);
      }
      reader.at = end;
    }
    items += found.length;
    return found;
  };
  for (const query of each(bytes, QUERY, 'queries', 'queries')) {
    each(query, MATCHER, 'matchers', 'matchers in a query');
    for (const hints of each(query, HINTS, 'matchers', 'hints in a query')) {
      each(hints, GROUPING, 'matchers', 'grouping labels in a query');
    }
  }
  return items;
}

/** Bounds the list of response types before decoding, since each takes only one byte. */
function checkTypesSize(bytes: Uint8Array): void {
  let size = 0;
  for (const reader = new Reader().open(bytes, 0, bytes.length); reader.at < reader.end; ) {
    const start = reader.at;
    const tag = reader.varint();
    reader.skip(tag);
    if (tag >> 3 === TYPES_FIELD) size += reader.at - start;
  }
  if (size > MAX_TYPES_BYTES) throw new FormatError('it lists too many response types');
}

function toQuery({ startMs, endMs, matchers, hints }: QueryMessage): Query {
  const range = { startMs: toNumber(startMs), endMs: toNumber(endMs) };
  if (!hints) return { range, matchers: matchers.map(toMatcher) };
  const hinted = { startMs: toNumber(hints.startMs), endMs: toNumber(hints.endMs) };
  const { func, grouping, by } = hints;
  return {
    range: hinted.startMs === 0 && hinted.endMs === 0 ? range : intersect(range, hinted),
    matchers: matchers.map(toMatcher),
    hints: { func, grouping, by, stepMs: toNumber(hints.stepMs), rangeMs: toNumber(hints.rangeMs) },
  };
}

function toMatcher({ type, name, value }: QueryMessage['matchers'][number]): Matcher {
  if (!(type in OPERATORS)) throw new FormatError(`a matcher has the unknown type ${type}`);
  return { name, op: OPERATORS[type], value };
}

/** A compressed request body. It holds one query, as some backends accept no more. */
export function encodeRequest(query: Query, accepted: readonly ResponseType[]): Uint8Array {
  // A server selects by the hints' range, so they carry the same one.
  const range = { startMs: toInt64(query.range.startMs), endMs: toInt64(query.range.endMs) };
  const { hints } = query;
  const message: QueryMessage = {
    ...range,
    matchers: query.matchers.map(({ name, op, value }) => ({
      type: OPERATORS.indexOf(op),
      name,
      value,
    })),
    hints: hints && {
      ...hints,
      ...range,
      stepMs: toInt64(hints.stepMs),
      rangeMs: toInt64(hints.rangeMs),
    },
  };
  const acceptedResponseTypes = accepted.map((type) => RESPONSE_TYPES.indexOf(type));
  return compress(readRequest.encode({ queries: [message], acceptedResponseTypes }));
}
