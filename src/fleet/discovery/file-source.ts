import { makeTarget, type Target } from '../../backend/client/target.ts';
import type { GroupConfig } from '../../config/types.ts';
import { FileTargets } from './file-sd.ts';
import type { Source } from './source.ts';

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
