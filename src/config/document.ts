import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
} from 'yaml';
import type { z } from 'zod';
import { UsageError } from '../model/errors.ts';
import { UnreadableFileError } from './text.ts';

const MAX_PROBLEMS = 10;
export const MAX_ALIASES = 10_000;
/** `${NAME}` or `${NAME:-default}`; a second `$` in front keeps it as text. */
const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}\n]*))?\}/g;
/** Stands in for a reference, whose braces YAML refuses inside `[...]` and `{...}`. */
const MASK = /\ue000(\d+)\ue001/g;

const QUOTE_IT = 'put a value that has special characters in quotes';
/** The parser's own messages can quote the file, which may hold secrets. */
const SYNTAX: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'YAML is indented with spaces, not tabs',
  DUPLICATE_KEY: 'this key is set twice',
  BAD_INDENT: 'check the indentation, and that every [ and { is closed',
  BLOCK_AS_IMPLICIT_KEY: `check the indentation, or ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space behind it',
  MISSING_CHAR: 'a quote, colon, comma or dash is missing, or the indentation is off',
  MULTIPLE_DOCS: 'the file must hold one YAML document',
  BAD_DQ_ESCAPE: 'a backslash in double quotes begins an escape; use single quotes',
};

/** Common mistakes in text pasted from a web page or a chat. */
const PASTED: readonly (readonly [RegExp, string])[] = [
  [/^ *```/m, 'remove the ``` lines that came with the pasted text'],
  [/^[ -]*(?:\w+:)?\u00a0/m, 'this line has a non-breaking space; type a plain one'],
];

export interface SourceFile {
  readonly path: string;
  readonly text: string;
}

type Path = readonly PropertyKey[];

/**
 * Keys that restrict access, such as `clients[].groups`, each with what leaving it out allows.
 * They need a value, or commenting out a list's last item would lift the restriction.
 */
export type AccessKeys = Readonly<Record<string, string>>;

function readYaml({ path, text }: SourceFile): {
  document: Document;
  masked: string;
  place: (offset: number) => string;
} {
  const lines = new LineCounter();
  let count = 0;
  const masked = text.replace(REFERENCE, () => `\ue000${count++}\ue001`);
  const document = parseDocument(masked, {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    prettyErrors: false,
    lineCounter: lines,
    logLevel: 'error',
  });
  const place = (offset: number): string => `${path}:${Math.max(1, lines.linePos(offset).line)}`;
  return { document, masked, place };
}

/** For a mistake that shows only once the file is parsed. */
export function problemAt(file: SourceFile, keys: Path, message: string): UsageError {
  const { document, place } = readYaml(file);
  return new UsageError(`${place(offsetOf(document, keys))}: ${withPath(keys, message)}`);
}

/**
 * Parses YAML or JSON by a schema. Throws a `UsageError` with a line for each problem, which is
 * an `UnreadableFileError` if one of them is a file that cannot be read.
 * Without `env`, `${NAME}` stays as it is. A key with no value counts as unset, unless it is one of `accessKeys`.
 */
export function parseFile<T>(
  file: SourceFile,
  schema: z.ZodType<T>,
  env?: NodeJS.ProcessEnv,
  accessKeys: AccessKeys = {},
): T {
  const { document, masked, place } = readYaml(file);
  const references = [...file.text.matchAll(REFERENCE)];
  const problems: [offset: number, message: string][] = [];
  const refuseIfAny = (ErrorType = UsageError): void => {
    if (problems.length === 0) return;
    const all = problems
      .sort(([a], [b]) => a - b)
      .map(([offset, message]) => `${place(offset)}: ${message}`);
    throw new ErrorType([...new Set(all)].slice(0, MAX_PROBLEMS).join('\n'));
  };

  // The first syntax error is the cause of those after it.
  const [syntax] = [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ];
  if (syntax) {
    const advice = SYNTAX[syntax.code] ?? `check the indentation, or ${QUOTE_IT}`;
    const [pasted] = PASTED.flatMap(([pattern, fix]): [number, string][] => {
      const found = pattern.exec(masked);
      return found ? [[found.index, fix]] : [];
    });
    const [offset, fix] = pasted ?? [syntax.pos[0], advice];
    problems.push([offset, `not valid YAML: ${fix}`]);
  }
  refuseIfAny();

  visit(document, {
    Alias(_, node) {
      if (!node.resolve(document))
        problems.push([startOf(node), `not valid YAML: * begins an alias; ${QUOTE_IT}`]);
    },
    // In braces, `password:secret` is a key without a value, which would be dropped silently.
    Pair(_, { key, value }) {
      if (value !== null || !isNode(key)) return;
      problems.push([startOf(key), `a key needs a colon and a space behind it; or ${QUOTE_IT}`]);
    },
    Scalar(_, node) {
      if (typeof node.value !== 'string') return;
      node.value = node.value.replace(MASK, (mask, index: string) => {
        const [typed, escaped, name, fallback] = references[Number(index)] ?? [];
        if (typed === undefined) return mask;
        if (!env) return typed;
        if (escaped) return typed.slice(1);
        const value = fallback === undefined ? env[name] : env[name] || fallback;
        if (value === undefined)
          problems.push([startOf(node), `the environment variable ${name} is not set`]);
        return value ?? '';
      });
    },
  });
  refuseIfAny();

  let value: unknown;
  try {
    value =
      document.toJS({ reviver: (_, each) => each ?? undefined, maxAliasCount: MAX_ALIASES }) ?? {};
  } catch {
    throw new UsageError(
      `${place(0)}: not valid YAML: its aliases or << merges cannot be resolved`,
    );
  }
  for (const keys of emptyKeys(document.toJS({ maxAliasCount: MAX_ALIASES }))) {
    const key = formatPath(keys).replace(/\[\d+\]/g, '[]');
    if (!Object.hasOwn(accessKeys, key)) continue;
    const message = `has no value; give it one, or remove the key to ${accessKeys[key]}`;
    problems.push([offsetOf(document, keys), withPath(keys, message)]);
  }
  refuseIfAny();

  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt key also leaves the right one missing, which is not reported as well.
  const unknown = issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys'
      ? issue.message
          .split('\n')
          .map((message, i) => ({ path: [...issue.path, issue.keys[i]], message }))
      : [],
  );
  const lacksFile = issues.some(
    (issue) => issue.code === 'custom' && issue.params?.cause instanceof UnreadableFileError,
  );
  for (const { path: keys, message } of unknown.length > 0 ? unknown : issues) {
    problems.push([offsetOf(document, keys), withPath(keys, message)]);
  }
  refuseIfAny(lacksFile && unknown.length === 0 ? UnreadableFileError : UsageError);
  throw result.error;
}

function emptyKeys(value: unknown, keys: Path = []): Path[] {
  if (value === null) return [keys];
  if (typeof value !== 'object') return [];
  return Object.entries(value).flatMap(([key, each]) =>
    emptyKeys(each, [...keys, Array.isArray(value) ? Number(key) : key]),
  );
}

function startOf(node: unknown): number {
  return (isNode(node) && node.range?.[0]) || 0;
}

/** Where the key is, or the nearest section around where it should be. */
function offsetOf(document: Document, keys: Path): number {
  let node: unknown = document.contents;
  let offset = startOf(node);
  for (const key of keys) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find((item) => isScalar(item.key) && item.key.value === key)
      : undefined;
    const marker = isSeq(node) ? node.items[Number(key)] : pair?.key;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : marker;
  }
  return offset;
}

function withPath(keys: Path, message: string): string {
  return keys.length > 0 ? `${formatPath(keys)}: ${message}` : message;
}

function formatPath(keys: Path): string {
  // With a colon or a space out of place, a secret can end up in a key.
  const parts = keys.map((key) =>
    typeof key === 'number' ? `[${key}]` : `.${String(key).replace(/([:=\s]).+/s, '$1…')}`,
  );
  return parts.join('').replace(/^\./, '');
}
