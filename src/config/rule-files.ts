import { readFileSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import { UsageError } from '../model/errors.ts';
import { matchingFiles } from './files.ts';
import { decodeText, UnreadableFileError, whyUnreadable } from './text.ts';
import type { RuleFile } from './types.ts';

/** The files that the patterns match. One that names a single file must find it. */
export function readRuleFiles(patterns: readonly string[], configFolder: string): RuleFile[] {
  const paths = patterns.flatMap((pattern) =>
    /[*?]/.test(pattern) ? reading(pattern, matchingFiles) : [pattern],
  );
  return [...new Set(paths)].map((path) => ({
    path,
    name: nameOf(path, configFolder),
    text: decodeText(
      reading(path, (each) => readFileSync(each)),
      path,
    ),
  }));
}

function reading<T>(path: string, read: (path: string) => T): T {
  try {
    return read(path);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UnreadableFileError(`rules.files: cannot read ${path}: ${whyUnreadable(error)}`);
  }
}

/** Prometheus knows a group by its file, so this is the same at each start, and for each gateway of a pair. */
function nameOf(path: string, configFolder: string): string {
  const below = relative(configFolder, path);
  const name = below.startsWith('..') || isAbsolute(below) ? path.replace(/^\//, '') : below;
  // It would take these for a pattern, and these names for files of its own.
  return name
    .replace(/[*?[\]\\%]/g, (char) => `%${char.charCodeAt(0).toString(16)}`)
    .replace(/^(\.|prometheus\.yml$)/, '_$1');
}
