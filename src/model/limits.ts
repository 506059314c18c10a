/**
 * The keys under `limits` in the config, each with its unit and its default; 0 means no limit.
 * The config's schema and type, `LimitError` and the labels of `limit_exceeded_total` all come
 * from this table. To add a limit:
 *
 * 1. Add a row here.
 * 2. Throw a `LimitError` where the amount is known. Checks of a request's queries and of an
 *    answer's size are in read/limits.ts.
 * 3. Describe it in docs/configuration.md, and regenerate the JSON Schema.
 */
export const LIMITS = {
  concurrent_reads: { unit: 'count', default: '512' },
  request_bytes: { unit: 'bytes', default: '32MiB' },
  decoded_request_bytes: { unit: 'bytes', default: '32MiB' },
  queries: { unit: 'count', default: '1000' },
  matchers: { unit: 'count', default: '1000' },
  regex_bytes: { unit: 'bytes', default: '256KiB' },
  frame_bytes: { unit: 'bytes', default: '64MiB' },
  series_bytes: { unit: 'bytes', default: '256MiB' },
  series: { unit: 'count', default: '0' },
  samples: { unit: 'count', default: '0' },
  range: { unit: 'duration', default: '0' },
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
