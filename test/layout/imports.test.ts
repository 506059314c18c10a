import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const SRC = fileURLToPath(new URL('../../src', import.meta.url));

/** The table in docs/architecture.md. */
const MAY_IMPORT = {
  cli: [
    'http',
    'read',
    'backend',
    'dedup',
    'chunk',
    'wire',
    'kernel',
    'model',
    'config',
    'telemetry',
  ],
  http: ['read', 'backend', 'wire', 'model'],
  read: ['backend', 'dedup', 'chunk', 'model'],
  backend: ['wire', 'chunk', 'model'],
  dedup: ['chunk', 'model'],
  chunk: ['kernel', 'model'],
  wire: ['kernel', 'model'],
  kernel: ['model'],
  model: [],
  config: ['model'],
  telemetry: ['model'],
};
const WITHOUT_IO = ['dedup', 'chunk', 'wire'];

test('src has the folders of the table and no others', () => {
  assert.deepEqual(readdirSync(SRC).sort(), Object.keys(MAY_IMPORT).sort());
});

for (const [folder, allowed] of Object.entries(MAY_IMPORT)) {
  test(`${folder}/ imports only ${allowed.join(', ') || 'itself'}`, () => {
    const files = readdirSync(join(SRC, folder), { recursive: true }).filter((file) =>
      /\.tsx?$/.test(file),
    );
    const strays = files.flatMap((name) => {
      const file = join(SRC, folder, name);
      const isStray = (path: string) => {
        if (!path.startsWith('.'))
          return WITHOUT_IO.includes(folder) && /^(node:|undici)/.test(path);
        return ![folder, ...allowed].includes(
          relative(SRC, join(dirname(file), path)).split(sep)[0],
        );
      };
      const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
      return importedFiles
        .filter(({ fileName }) => isStray(fileName))
        .map(({ fileName }) => `${name}: ${fileName}`);
    });
    assert.ok(files.length > 0);
    assert.deepEqual(strays, []);
  });
}
