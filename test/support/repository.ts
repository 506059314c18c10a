import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const CHART = 'deploy/helm/promweave';

export const textOf = (path: string) => readFileSync(join(ROOT, path), 'utf8');
