/**
 * The keys under `limits` in the config, each with its unit and its default; 0 means no limit.
 * The config's schema and type, `LimitError` and the labels of `limit_exceeded_total` all come
 * from this table. To add a limit:
 *
 * 1. Add a row here.
 * 2. Throw a `LimitError` where the amount is known. Checks of a request's queries and of an
 *    answer's size are in read/limits.ts.
 * 3. Run `npm run generate`, which updates the JSON Schema and docs/configuration.md.
 */
export const LIMITS = {
  concurrent_reads: {
    unit: 'count',
    default: '512',
    description: 'Running reads, in each worker.',
  },
  request_bytes: { unit: 'bytes', default: '32MiB', description: 'A request as sent.' },
  decoded_request_bytes: {
    unit: 'bytes',
    default: '32MiB',
    description: 'A request once decompressed.',
  },
  queries: { unit: 'count', default: '1000', description: 'Queries in one remote-read request.' },
  matchers: { unit: 'count', default: '1000', description: 'Matchers in one query.' },
  regex_bytes: {
    unit: 'bytes',
    default: '256KiB',
    description: "A request's regular expressions, weighted by their cost to compile.",
  },
  frame_bytes: { unit: 'bytes', default: '64MiB', description: 'One frame from a backend.' },
  series_bytes: { unit: 'bytes', default: '256MiB', description: 'One series from one backend.' },
  series: { unit: 'count', default: '0', description: 'Series in one read, after deduplication.' },
  samples: {
    unit: 'count',
    default: '0',
    description: 'Samples in one read, after deduplication.',
  },
  range: {
    unit: 'duration',
    default: '0',
    description: 'The time range of one read, counted up to now.',
  },
} as const;

/** `memory` is not in the table, because its default depends on the container. */
export type LimitName = 'memory' | keyof typeof LIMITS;
export const LIMIT_NAMES = ['memory', ...Object.keys(LIMITS)] as readonly LimitName[];

/** A request's queries together may have this many times `limits.matchers`. */
const FULL_QUERIES = 10;
/** Room for the names and quotes around a request's patterns. */
const SELECTOR_BYTES_PER_REGEX_BYTE = 4;
const MIN_SELECTOR_BYTES = 1024 * 1024;

/** The most matchers in all of a request's queries. Lowering `limits.matchers` does not lower it. */
export function maxRequestMatchers(limits: { readonly matchers: number }): number {
  return FULL_QUERIES * Math.max(limits.matchers, Number(LIMITS.matchers.default));
}

/** The most bytes in all of a request's selectors. */
export function maxSelectorBytes(limits: { readonly regex_bytes: number }): number {
  return Math.max(MIN_SELECTOR_BYTES, SELECTOR_BYTES_PER_REGEX_BYTE * limits.regex_bytes);
}
