import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const CHART = 'deploy/helm/promweave';
export const SCHEMA_FILE = 'config/promweave.schema.json';
export const REFERENCE_FILE = 'docs/configuration.md';
export const VECTOR_DIR = new URL('../vectors/', import.meta.url);

/** What a test says of a generated file that differs from its source. */
export const outOfDate = (path: string) => `${path} is out of date; run "npm run generate"`;

export const textOf = (path: string) => readFileSync(join(ROOT, path), 'utf8');
