import { once } from 'node:events';
import { plural } from '../../model/format.ts';
import { printable } from '../terminal.ts';

const WRITE_CHARACTERS = 65_536;
const PROGRESS_EVERY_MS = 200;
const ERASE_LINE = '\r\x1b[K';

/** Standard output at its reader's pace, and on a terminal a line of progress. */
export class Printer {
  series = 0;
  samples = 0;
  #showing = false;
  readonly #timer = process.stderr.isTTY
    ? setInterval(() => this.#show(), PROGRESS_EVERY_MS)
    : undefined;

  constructor() {
    // As with `| head`, where the reader has what it wanted.
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') this.note(`cannot write the output: ${error.message}`);
      process.exit(error.code === 'EPIPE' ? 0 : 1);
    });
  }

  get progress(): string {
    return `${plural(this.series, 'series', 'series')}, ${plural(this.samples, 'sample')}`;
  }

  async print(...texts: Iterable<string>[]): Promise<void> {
    let pending = '';
    const flush = async (): Promise<void> => {
      if (process.stdout.isTTY) this.#erase();
      const hasRoom = process.stdout.write(pending);
      pending = '';
      if (!hasRoom) await once(process.stdout, 'drain');
    };
    for (const each of texts) {
      for (const text of each) {
        pending += text;
        if (pending.length > WRITE_CHARACTERS) await flush();
      }
    }
    await flush();
  }

  note(message: string): void {
    this.#erase();
    process.stderr.write(`promweave: ${printable(message)}\n`);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#erase();
  }

  #show(): void {
    process.stderr.write(`${ERASE_LINE}reading: ${this.progress}`);
    this.#showing = true;
  }

  #erase(): void {
    if (this.#showing) process.stderr.write(ERASE_LINE);
    this.#showing = false;
  }
}
