import { once } from 'node:events';
import { fstatSync, writeFileSync } from 'node:fs';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { messageOf } from '../../model/errors.ts';
import { plural } from '../../model/format.ts';
import { printable } from '../terminal.ts';

const WRITE_CHARACTERS = 65_536;
const PROGRESS_EVERY_MS = 200;
const ERASE_LINE = '\r\x1b[K';

/** Writes to standard output with backpressure, and shows progress on a terminal. */
export class Printer {
  series = 0;
  samples = 0;
  #showing = false;
  readonly #timer = process.stderr.isTTY
    ? setInterval(() => this.#show(), PROGRESS_EVERY_MS)
    : undefined;

  readonly #isFile = fstatSync(process.stdout.fd).isFile();

  /** Unless the output `mustBeWhole`, the pipe may be closed early, as `| head` does. */
  constructor({ mustBeWhole }: { mustBeWhole: boolean }) {
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE' && !mustBeWhole) process.exit(0);
      this.#fail(error);
    });
  }

  get progress(): string {
    return `${plural(this.series, 'series', 'series')}, ${plural(this.samples, 'sample')}`;
  }

  async print(...texts: Iterable<string>[]): Promise<void> {
    let pending = '';
    for (const each of texts) {
      for (const text of each) {
        pending += text;
        if (pending.length <= WRITE_CHARACTERS) continue;
        await this.#write(pending);
        pending = '';
        // Writes to a file never wait, and would keep the progress timer from running.
        if (this.#timer) await yieldToEventLoop();
      }
    }
    await this.#write(pending);
  }

  note(message: string): void {
    this.#erase();
    process.stderr.write(`promweave: ${printable(message)}\n`);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#erase();
  }

  async #write(text: string): Promise<void> {
    if (process.stdout.isTTY) this.#erase();
    try {
      // On a full disk, process.stdout takes a short write to a file for a whole one.
      if (this.#isFile) writeFileSync(process.stdout.fd, text);
      else if (!process.stdout.write(text)) await once(process.stdout, 'drain');
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): never {
    this.note(`cannot write the output: ${messageOf(error)}`);
    process.exit(1);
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
