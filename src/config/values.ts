// The kinds of value in a config file. Scalars arrive as the text that was typed, so that a
// password of 007 or a label of 1.10 stays as it is; each kind reads the text in its own way.
import { distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { messageOf } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import { compilePattern, predicateOf } from '../model/matchers.ts';
import { parseSelector } from '../model/selector.ts';
import { parseMoment } from '../model/time.ts';
import { parseBytes, parseDuration } from '../model/units.ts';
import { parseAddress } from './address.ts';
import type { TlsConfig, TlsVersion } from './types.ts';

/** Node's timers go no further. */
const MAX_TIMEOUT_MS = 24 * 86_400_000;
const ENV_REFERENCE = { type: 'string', pattern: '\\$\\{' };

type Refinement = (value: object, context: z.RefinementCtx) => void;

interface Kind<T> {
  /** Completes "expected ...". */
  readonly expected: string;
  /** Gives nothing for text that is not of this kind, or throws to say why not. */
  readonly read: (text: string) => T | undefined;
  readonly json?: z.core.JSONSchemaMeta;
  /** Keeps the text out of the error. */
  readonly secret?: boolean;
}

/** For `superRefine`: reports a problem with the section, or with the key at `path` below it. */
export function addProblem(
  context: z.RefinementCtx,
  message: string,
  ...path: PropertyKey[]
): void {
  context.addIssue({ code: 'custom', path, message });
}

export function scalar<T>({ expected, read, json, secret }: Kind<T>): z.ZodType<T> {
  return z
    .unknown()
    .transform((input, context) => {
      let problem = `expected ${expected}`;
      let cause: unknown;
      try {
        const value = typeof input === 'string' ? read(input) : undefined;
        if (value !== undefined) return value;
        if (input === undefined) problem = `is missing; ${problem}`;
        else if (typeof input === 'string' && !secret)
          problem += `, not ${JSON.stringify(shorten(input, 60))}`;
      } catch (error) {
        problem = messageOf(error);
        cause = error;
      }
      context.addIssue({ code: 'custom', message: problem, params: { cause } });
      return z.NEVER;
    })
    .meta(json ?? { type: ['string', 'number', 'boolean'] });
}

/** Keys that people copy from other tools' configs, or put at the wrong depth. */
const SYNONYMS = Object.entries({
  groups: ['server_groups', 'replicas', 'backends', 'remote_read'],
  replicas: ['targets', 'backends', 'urls', 'url', 'static_configs', 'dns_sd_configs'],
  files: ['file_sd_configs'],
  http_sd: ['http_sd_configs'],
  labels: ['external_labels'],
  headers: ['http_headers'],
  tls_config: ['tls'],
  username: ['user'],
  credentials: ['token'],
  'basic_auth.username': ['username'],
  'basic_auth.password': ['password'],
  'tls_config.ca_file': ['ca_file'],
  'tls_config.insecure_skip_verify': ['insecure_skip_verify'],
  'dedup.replica_labels': ['replica_labels', 'replica_label'],
  'chunks.samples_per_chunk': ['samples_per_chunk'],
  'timeouts.read': ['remote_timeout'],
});

export function suggest(word: string, choices: readonly string[]): string {
  const fold = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, '');
  const scored = choices.map((choice) => ({ choice, edits: distance(fold(word), fold(choice)) }));
  const [best] = scored.sort((a, b) => a.edits - b.edits);
  const likely =
    SYNONYMS.find(
      ([key, others]) => others.includes(word) && choices.includes(key.split('.')[0]),
    )?.[0] ??
    (best?.edits <= Math.max(2, word.length / 4) ? best.choice : undefined) ??
    choices.find((choice) => word.length > 3 && fold(choice).includes(fold(word)));
  return likely ? `did you mean "${likely}"?` : `expected one of: ${choices.join(', ')}`;
}

/** Unknown keys come as one issue, whose message has a line for each. */
export function section<Shape extends z.core.$ZodLooseShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? issue.keys.map((key) => `unknown key; ${suggest(key, Object.keys(shape))}`).join('\n')
        : `expected a section with keys such as "${Object.keys(shape)[0]}"`,
  });
}

/** A lone item stands for a list of one. */
export function list<T>(
  item: z.ZodType<T>,
  expected = 'a list, each item behind a dash',
): z.ZodType<T[]> {
  const items = z.array(item, {
    error: (issue) => (issue.input === undefined ? 'is missing' : `expected ${expected}`),
  });
  return z.preprocess((input) => (typeof input === 'string' ? [input] : input), items);
}

export function map<T>(
  isKey: (key: string) => boolean,
  keyKind: string,
  value: z.ZodType<T>,
): z.ZodType<Record<string, T>> {
  return z.record(z.string().refine(isKey), value, {
    error: (issue) =>
      issue.code === 'invalid_key' ? `is not ${keyKind}` : 'expected pairs of name: value',
  });
}

export function oneOf<const T extends string>(choices: readonly T[]): z.ZodType<T> {
  return scalar({
    expected: `one of: ${choices.join(', ')}`,
    read: (text) => choices.find((choice) => choice === text),
    json: { anyOf: [{ enum: [...choices] }, ENV_REFERENCE] },
  });
}

export const text = scalar({ expected: 'text', read: (typed) => typed, secret: true });
export const name = scalar({ expected: 'a name', read: (typed) => typed.trim() || undefined });

export const flag = scalar({
  expected: 'true or false',
  read: (typed) =>
    /^(true|yes|on)$/i.test(typed) ? true : /^(false|no|off)$/i.test(typed) ? false : undefined,
  json: { anyOf: [{ type: 'boolean' }, ENV_REFERENCE] },
});

export function integer(least: number, most = Number.MAX_SAFE_INTEGER): z.ZodType<number> {
  return scalar({
    expected:
      most === Number.MAX_SAFE_INTEGER
        ? `a whole number of ${least} or more`
        : `a whole number from ${least} to ${most}`,
    read(typed) {
      const value = /^\+?\d+(_\d+)*(\.0|(\.\d+)?e\+?\d+)?$/i.test(typed.trim())
        ? Number(typed.replaceAll('_', ''))
        : Number.NaN;
      return Number.isInteger(value) && value >= least && value <= most ? value : undefined;
    },
    json: { anyOf: [{ type: 'integer', minimum: least, maximum: most }, ENV_REFERENCE] },
  });
}

function durationWithin(leastMs: number, mostMs: number, bounds: string): z.ZodType<number> {
  return scalar({
    expected: `a duration with a unit, such as 30s, 5m or 1h30m${bounds}`,
    read: (typed) =>
      [parseDuration(typed)].find((ms) => ms !== undefined && ms >= leastMs && ms <= mostMs),
    json: { anyOf: [{ type: 'string' }, { const: 0 }] },
  });
}

export const duration = durationWithin(0, Infinity, '');
export const delay = durationWithin(0, MAX_TIMEOUT_MS, ', of at most 24d');
export const timeout = durationWithin(1, MAX_TIMEOUT_MS, ', above 0 and at most 24d');

export function size(leastBytes = 0): z.ZodType<number> {
  return scalar({
    expected: `a size such as 512MiB, 512Mi or 512MB${leastBytes > 0 ? `, of at least ${leastBytes} bytes` : ''}`,
    read: (typed) =>
      [parseBytes(typed)].find((bytes) => bytes === 0 || (bytes ?? -1) >= leastBytes),
    json: { type: ['string', 'integer'] },
  });
}

/** 0 means no limit. */
export function limit(value: z.ZodType<number>): z.ZodType<number> {
  return value.transform((most) => most || Infinity);
}

export const moment = scalar({
  expected: 'a time such as -15d or 2026-01-31T00:00:00Z',
  read: parseMoment,
  json: { type: 'string' },
});

export const address = scalar({
  expected:
    'an address such as http://prometheus:9090, dns+http://name:9090 or dnssrv+http://_web._tcp.name',
  read(typed) {
    const parsed = parseAddress(typed);
    if (!parsed && typed.includes('@'))
      throw new Error('is not an address; percent-encode its password, or move that to basic_auth');
    return parsed;
  },
  json: { type: 'string' },
  secret: true,
});

export const pattern = scalar({ expected: 'an RE2 pattern', read: compilePattern });

const A_SELECTOR = 'a selector in quotes, such as \'{team="a"}\'';
export const selector = scalar({
  expected: A_SELECTOR,
  read(typed) {
    const matchers = parseSelector(/^\s*[^{]*[=~]/.test(typed) ? `{${typed}}` : typed);
    for (const matcher of matchers) predicateOf(matcher);
    return matchers.length > 0 ? matchers : undefined;
  },
  json: { type: 'string' },
});

export const selectors = list(selector, A_SELECTOR).transform((each) => each.flat());

const TLS_VERSIONS = {
  TLS10: 'TLSv1',
  TLS11: 'TLSv1.1',
  TLS12: 'TLSv1.2',
  TLS13: 'TLSv1.3',
} as const;
export const tlsVersion = oneOf(['TLS10', 'TLS11', 'TLS12', 'TLS13']).transform(
  (typed): TlsVersion => TLS_VERSIONS[typed],
);

/** For `superRefine`. The versions' names sort as text. */
export function checkVersions(tls: TlsConfig, context: z.RefinementCtx): void {
  if (tls.max_version && tls.max_version < (tls.min_version ?? 'TLSv1.2'))
    addProblem(context, 'is below min_version, which is TLS12 unless set', 'max_version');
}

export const isHeaderName = (typed: string): boolean => /^[\w!#$%&'*+.^`|~-]+$/.test(typed);
export const headerValue = scalar({
  expected: 'one line of plain text',
  read: (typed) => (/^[\t\x20-\x7e\xa0-\xff]*$/.test(typed.trim()) ? typed.trim() : undefined),
  secret: true,
});

/** For `superRefine`: at most one of the keys may be set. */
export function exclusive(...keys: string[]): Refinement {
  return (value, context) => {
    const set = keys.filter((key) => (value as Record<string, unknown>)[key] !== undefined);
    if (set.length > 1) addProblem(context, `cannot be set together with ${set[0]}`, set[1]);
  };
}

/** For `superRefine`: each of the keys may be set, or its `_file` form, but not both. */
export function inlineOrFile(...keys: string[]): Refinement {
  return (value, context) => {
    for (const key of keys) exclusive(key, `${key}_file`)(value, context);
  };
}
