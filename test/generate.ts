// `npm run generate`: rewrites every generated file. A test fails while one is out of date.
// `npm run generate config` rewrites only those that come from the config's schema and the flags.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { jsonSchema } from '../src/config/schema.ts';
import { plainManifests } from './deploy/manifests.ts';
import { run } from './deploy/tools.ts';
import { oracleVectors } from './support/oracle.ts';
import { withCurrentTables } from './support/reference.ts';
import { REFERENCE_FILE, ROOT, SCHEMA_FILE, textOf, VECTOR_DIR } from './support/repository.ts';

writeFileSync(join(ROOT, SCHEMA_FILE), JSON.stringify(jsonSchema(), null, 2));
await run(join(ROOT, 'node_modules/.bin/biome'), ['format', '--write', SCHEMA_FILE]);
console.log(`wrote ${SCHEMA_FILE}`);

writeFileSync(join(ROOT, REFERENCE_FILE), withCurrentTables(textOf(REFERENCE_FILE)));
console.log(`wrote ${REFERENCE_FILE}`);

// The rest needs Helm and Go.
if (process.argv.includes('config')) process.exit();

for (const [path, text] of await plainManifests()) {
  writeFileSync(join(ROOT, path), text);
  console.log(`wrote ${path}`);
}

await oracleVectors(fileURLToPath(VECTOR_DIR));
console.log('wrote test/vectors/');
