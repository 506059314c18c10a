import { readFile } from 'node:fs/promises';
import { parse, YAMLError } from 'yaml';
import { makeTarget } from '../../backend/client/target.ts';
import { matchingFiles } from '../../config/files.ts';
import { decodeText } from '../../config/text.ts';
import type { GroupConfig } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import { type ListedTarget, Source, targetsIn } from './source.ts';

const READ_FILES_EVERY_MS = 1000;

/** The servers listed in the files that match one pattern, in Prometheus's file_sd format. */
export class FileSource extends Source {
  readonly #group: GroupConfig;
  #files = new Map<string, { bytes: Buffer; targets: ListedTarget[] }>();
  /** Whether there has been a time when all its files could be read. */
  #wasComplete = false;

  constructor(group: GroupConfig, pattern: string, earlier: readonly Source[]) {
    super(pattern, READ_FILES_EVERY_MS);
    this.#group = group;
    const same = earlier.find(({ name }) => name === pattern);
    if (!(same instanceof FileSource) || same.#group.scheme !== group.scheme) return;
    this.#files = new Map(same.#files);
    this.#wasComplete = same.#wasComplete;
    this.#setTargets();
  }

  override get isIncomplete(): boolean {
    return !this.#wasComplete;
  }

  /** A file that is broken keeps its last good list, and is named in the error. */
  protected override async lookUp(): Promise<void> {
    const paths = matchingFiles(this.name);
    if (paths.length === 0 && !this.#wasComplete && !/[*?]/.test(this.name))
      throw new Error(`${this.name} does not exist`);
    for (const path of this.#files.keys()) if (!paths.includes(path)) this.#files.delete(path);
    const errors: string[] = [];
    for (const path of paths)
      await this.#read(path).catch((error) => errors.push(messageOf(error)));
    this.#wasComplete ||= errors.length === 0;
    this.#setTargets();
    if (errors.length > 0) throw new Error(errors.join('; '));
  }

  async #read(path: string): Promise<void> {
    const bytes = await readFile(path);
    if (this.#files.get(path)?.bytes.equals(bytes)) return;
    const targets = parseTargets(decodeText(bytes, path), path, this.#group.scheme);
    this.#files.set(path, { bytes, targets });
  }

  #setTargets(): void {
    const listed = [...this.#files.values()].flatMap(({ targets }) => targets);
    if (listed.length === 0 && this.isIncomplete) return;
    this.targets = listed.map(({ url, labels }) => makeTarget(url, this.#group, { labels }));
  }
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
