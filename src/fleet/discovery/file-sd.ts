import { readdir, readFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import picomatch from 'picomatch';
import { parse, YAMLError } from 'yaml';
import { makeTarget, type Target } from '../../backend/client/target.ts';
import { decodeText } from '../../config/text.ts';
import type { GroupConfig } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import type { Source } from './source.ts';
import { type ListedTarget, targetsIn } from './source.ts';

const READ_FILES_EVERY_MS = 1000;

/** The servers listed in the files that match one pattern. */
export class FileSource implements Source {
  readonly name: string;
  readonly everyMs = READ_FILES_EVERY_MS;
  targets: readonly Target[] | undefined;
  error: string | undefined;
  readonly #group: GroupConfig;
  readonly #files: FileTargets;

  constructor(group: GroupConfig, pattern: string, earlier: readonly Source[]) {
    const same = earlier.find(({ name }) => name === pattern);
    this.name = pattern;
    this.#group = group;
    this.#files = new FileTargets(
      pattern,
      group.scheme,
      same instanceof FileSource ? same.#files : undefined,
    );
    this.#adopt();
  }

  get isIncomplete(): boolean {
    return !this.#files.wasComplete;
  }

  async update(): Promise<void> {
    this.error = (await this.#files.read()).errors.join('; ') || undefined;
    this.#adopt();
  }

  #adopt(): void {
    const { targets } = this.#files;
    if (targets.length === 0 && this.isIncomplete) return;
    this.targets = targets.map(({ url, labels }) => makeTarget(url, this.#group, { labels }));
  }
}

/** The targets in the files of one pattern, in Prometheus's file_sd format. */
export class FileTargets {
  readonly #pattern: string;
  readonly #scheme: string;
  #files = new Map<string, { bytes: Buffer; targets: ListedTarget[] }>();

  /** Whether there has been a time when all its files could be read. */
  wasComplete = false;

  constructor(pattern: string, scheme: string, earlier?: FileTargets) {
    this.#pattern = pattern;
    this.#scheme = scheme;
    if (!earlier || earlier.#scheme !== scheme) return;
    this.#files = new Map(earlier.#files);
    this.wasComplete = earlier.wasComplete;
  }

  get targets(): ListedTarget[] {
    return [...this.#files.values()].flatMap(({ targets }) => targets);
  }

  /** Reads the files again. One that is broken keeps its last good list, and is named in `errors`. */
  async read(): Promise<{ targets: ListedTarget[]; errors: string[] }> {
    const errors: string[] = [];
    try {
      const paths = await matchingFiles(this.#pattern);
      if (paths.length === 0 && !this.wasComplete && !/[*?]/.test(this.#pattern))
        throw new Error(`${this.#pattern} does not exist`);
      for (const path of this.#files.keys()) if (!paths.includes(path)) this.#files.delete(path);
      for (const path of paths)
        await this.#readFile(path).catch((error) => errors.push(messageOf(error)));
    } catch (error) {
      errors.push(messageOf(error));
    }
    this.wasComplete ||= errors.length === 0;
    return { targets: this.targets, errors };
  }

  async #readFile(path: string): Promise<void> {
    const bytes = await readFile(path);
    if (this.#files.get(path)?.bytes.equals(bytes)) return;
    this.#files.set(path, {
      bytes,
      targets: parseTargets(decodeText(bytes, path), path, this.#scheme),
    });
  }
}

/** As in Prometheus, only the last part of the path may have wildcards. */
async function matchingFiles(pattern: string): Promise<string[]> {
  // Only `*` and `?` are wildcards. All other punctuation is escaped.
  const glob = basename(pattern)
    .replace(/[^\w*?\-\u0080-\uffff]/g, '\\$&')
    .replace(/\*+/g, '*');
  const isMatch = picomatch(glob, { dot: true, windows: false, fastpaths: false });
  // A mounted ConfigMap keeps its internals in entries such as `..data`.
  const names = (await readdir(dirname(pattern), { withFileTypes: true }))
    .filter((entry) => isMatch(entry.name) && !entry.name.startsWith('..') && !entry.isDirectory())
    .map((entry) => entry.name);
  return names.sort().map((each) => join(dirname(pattern), each));
}

function parseTargets(text: string, path: string, scheme: string): ListedTarget[] {
  let groups: unknown;
  try {
    groups = parse(text, { schema: 'failsafe', customTags: ['null'], logLevel: 'error' });
  } catch (error) {
    const line = error instanceof YAMLError ? error.linePos?.[0].line : undefined;
    throw new Error(`${path}:${line ?? 1}: this is neither YAML nor JSON`);
  }
  try {
    // An empty file is more likely half written than meant; `[]` says that there are no targets.
    return targetsIn(groups, scheme);
  } catch (cause) {
    throw new Error(`${path}: ${messageOf(cause)}`, { cause });
  }
}
