import { readFileSync } from 'node:fs';
import { decodeText } from './text.ts';

/** A value given in the config or in a file. The file is read each time, as secrets rotate. */
export function readSecret(
  inline: string | undefined,
  file: string | undefined,
): string | undefined {
  return file === undefined ? inline : decodeText(readFileSync(file), file).trim();
}
