// Bundles the query page's script, and appends the licences of the packages that went into it.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { buildSync } from 'esbuild';

const outfile = 'dist/http/page/assets/query.js';
const { metafile } = buildSync({
  entryPoints: ['src/http/page/browser/main.tsx'],
  outfile,
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  metafile: true,
});

const folders = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
);
for (const folder of new Set(folders)) {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  if (!file) throw new Error(`${folder} has no licence file`);
  const licence = readFileSync(join(folder, file), 'utf8').replaceAll('*/', '* /');
  appendFileSync(outfile, `\n/*! ${basename(folder)}\n${licence}*/\n`);
}
