// `npm test` runs the files of test/parts/, and each of those a share of the test files. Loading the
// source takes longer than most files' tests do, so a process for each file would double the time.
import { readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { before } from 'node:test';

const TESTS = new URL('../', import.meta.url);

export async function runPart(partUrl: string) {
  const parts = readdirSync(new URL('parts/', TESTS)).sort();
  const part = parts.indexOf(basename(partUrl));
  const files = readdirSync(TESTS, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.test.ts'))
    .sort()
    .filter((_, i) => i % parts.length === part);
  const loaded = (async () => {
    for (const file of files) await import(new URL(file, TESTS).href);
  })();
  // Loading blocks the event loop for seconds, in which a running test's gateway would time out.
  before(() => loaded);
  await loaded;
}
