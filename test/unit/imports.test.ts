import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const SRC = fileURLToPath(new URL('../../src', import.meta.url));

/** The table in docs/architecture.md, from top to bottom. Folders of one row do not import each other. */
const LAYERS = [
  ['cli'],
  ['rules'],
  ['promql'],
  ['http'],
  ['read'],
  ['fleet'],
  ['backend'],
  ['dedup'],
  ['wire', 'chunk'],
  ['wasm'],
  ['config', 'telemetry'],
  ['runtime'],
  ['model'],
];
const WITHOUT_IO = ['dedup', 'chunk', 'wire', 'model'];

const folderOf = (file: string) => file.split(sep)[0];
const layerOf = (file: string) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));

/** What each file imports, types included: its own files by their paths from src, and packages by name. */
const imports = new Map(
  readdirSync(SRC, { recursive: true })
    .filter((file) => /\.tsx?$/.test(file))
    .map((file) => {
      const { importedFiles } = ts.preProcessFile(readFileSync(join(SRC, file), 'utf8'));
      const names = importedFiles.map(({ fileName }) => fileName);
      const files = names
        .filter((name) => name[0] === '.')
        .map((name) => join(dirname(file), name));
      return [file, { files, packages: names.filter((name) => name[0] !== '.') }];
    }),
);

test('src has the folders of the table and no others', () => {
  assert.deepEqual(readdirSync(SRC).sort(), LAYERS.flat().sort());
});

test('imports point only downward', () => {
  const strays = [...imports].flatMap(([file, { files }]) =>
    files
      .filter((other) => folderOf(other) !== folderOf(file) && layerOf(other) <= layerOf(file))
      .map((other) => `${file}: ${other}`),
  );
  assert.deepEqual(strays, []);
});

test(`${WITHOUT_IO.join(', ')} do no I/O`, () => {
  const strays = [...imports].filter(
    ([file, { packages }]) =>
      WITHOUT_IO.includes(folderOf(file)) && packages.some((name) => /^(node:|undici)/.test(name)),
  );
  assert.deepEqual(strays, []);
});

test('no files import each other, even for types', () => {
  const done = new Set<string>();
  const visit = (file: string, path: string[]) => {
    assert.ok(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(' -> '));
    if (done.has(file)) return;
    for (const other of imports.get(file)?.files ?? []) visit(other, [...path, file]);
    done.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
});
