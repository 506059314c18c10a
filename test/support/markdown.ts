import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, textOf } from './repository.ts';

/** A fenced block, which is indented if it is part of a list. */
const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

export const pagesIn = (folder: string) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.md'))
    .sort()
    .map((file) => join(folder, file));

export const proseOf = (page: string) => textOf(page).replace(FENCE, '');

export function blocksOf(page: string) {
  const whole = textOf(page);
  return [...whole.matchAll(FENCE)].map(({ 1: indent, 2: language, 3: text, index }) => ({
    language,
    text: text.replace(new RegExp(`^${indent}`, 'gm'), ''),
    line: whole.slice(0, index).split('\n').length,
  }));
}
