import { readFileSync } from 'node:fs';
import { messageOf, UsageError } from '../model/errors.ts';

/** A file that the config names, such as a secret, cannot be read. It may appear later. */
export class UnreadableFileError extends UsageError {}

/** The file is another program's. The command prints `equivalent` on standard output. */
export class ForeignConfigError extends UsageError {
  readonly equivalent: string;

  constructor(message: string, equivalent: string) {
    super(message);
    this.equivalent = equivalent;
  }
}

/** A file's text, whether an editor saved it as UTF-8 or UTF-16, with a byte-order mark or not. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) encoding = 'utf-16be';
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split('\ufffd')[0].split('\n').length;
    throw new UsageError(
      `${file}:${line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`,
    );
  }
  if (text.includes('\0'))
    throw new UsageError(`${file}: this is not text; save the file as UTF-8`);
  return text.replace(/\r\n?/g, '\n');
}

/** Of "ENOENT: no such file or directory, open '/a'", the words in the middle. */
export function whyUnreadable(error: unknown): string {
  return messageOf(error).replace(/^E[A-Z]+: ([^,]+),.*/s, '$1');
}

/** A value given in the config or in a file. The file is read each time, as secrets rotate. */
export function readSecret(
  inline: string | undefined,
  file: string | undefined,
): string | undefined {
  return file === undefined ? inline : decodeText(readFileSync(file), file).trim();
}
