import type { Limits } from '../config/types.ts';
import { FormatError, LimitError } from '../model/errors.ts';
import { maxRequestMatchers, maxSelectorBytes } from '../model/limits.ts';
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
/** Bounds the fields that are walked, with much room for those that the protocol may gain. */
const FIELDS_PER_ITEM = 16;
const SPARE_FIELDS = 10_000;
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

type Counted = 'queries' | 'matchers';
type CountLimits = Pick<Limits, Counted> & Partial<Pick<Limits, 'regex_bytes'>>;

/** Decodes a decompressed body. `charge` is called with the memory needed, and may throw to refuse. */
export function decodeRequest(
  bytes: Uint8Array,
  limits: CountLimits,
  charge?: (bytes: number) => void,
): ReadRequest {
  checkSizes(plainBytes(bytes), limits, charge);
  checkTypesSize(plainBytes(bytes));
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

/** Measures a request before it is decoded, since two bytes of input can become an object. */
function checkSizes(
  bytes: Uint8Array,
  limits: CountLimits,
  charge?: (bytes: number) => void,
): void {
  let items = 0;
  let fields = 0;
  /** Skips every field, and gives the contents of those that have the tag. */
  const walk = (message: Uint8Array, tag?: number, most = Infinity): Uint8Array[] => {
    const found: Uint8Array[] = [];
    for (const reader = new Reader(message); reader.at < reader.end && found.length <= most; ) {
      const next = reader.varint();
      if (next === tag) found.push(reader.contents());
      else reader.skip(next);
      if (++fields > SPARE_FIELDS + FIELDS_PER_ITEM * (items + found.length))
        throw new FormatError('it has too many repeated or unknown protobuf fields');
    }
    return found;
  };
  const each = (message: Uint8Array, tag: number, limit: Counted, what: string): Uint8Array[] => {
    const found = walk(message, tag, limits[limit]);
    if (found.length > limits[limit])
      throw new LimitError(limit, `the request has more than ${limits[limit]} ${what}`);
    items += found.length;
    charge?.(found.length * ITEM_BYTES);
    return found;
  };

  const maxItems = maxRequestMatchers(limits);
  const maxBytes = maxSelectorBytes({ regex_bytes: limits.regex_bytes ?? 0 });
  const totals = { matchers: 0, 'grouping labels': 0 };
  let size = 0;
  for (const query of each(bytes, QUERY, 'queries', 'queries')) {
    const matchers = each(query, MATCHER, 'matchers', 'matchers in a query');
    for (const matcher of matchers) walk(matcher);
    totals.matchers += matchers.length;
    for (const hints of each(query, HINTS, 'matchers', 'hints in a query'))
      totals['grouping labels'] +=
        1 + each(hints, GROUPING, 'matchers', 'grouping labels in a query').length;
    for (const [what, total] of Object.entries(totals)) {
      if (total > maxItems)
        throw new LimitError('matchers', `the request has more than ${maxItems} ${what} in all`);
    }
    size += query.length;
    if (size > maxBytes)
      throw new LimitError('regex_bytes', `the queries are over the ${maxBytes} bytes allowed`);
  }
  charge?.(size);
}

/** Bounds the list of response types before decoding, since each takes only one byte. */
function checkTypesSize(bytes: Uint8Array): void {
  let size = 0;
  for (const reader = new Reader(bytes); reader.at < reader.end; ) {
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
  const [startMs, endMs] = [toInt64(query.range.startMs), toInt64(query.range.endMs)];
  const { matchers, hints } = query;
  const message: QueryMessage = {
    startMs,
    endMs,
    matchers: matchers.map(({ name, op, value }) => ({ type: OPERATORS.indexOf(op), name, value })),
    hints: hints && {
      func: hints.func,
      grouping: hints.grouping,
      by: hints.by,
      startMs,
      endMs,
      stepMs: toInt64(hints.stepMs),
      rangeMs: toInt64(hints.rangeMs),
    },
  };
  const acceptedResponseTypes = accepted.map((type) => RESPONSE_TYPES.indexOf(type));
  return compress(readRequest.encode({ queries: [message], acceptedResponseTypes }));
}
