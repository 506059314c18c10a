// To bring deploy/kubernetes up to date: node --import tsx test/deploy/manifests.ts
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { CHART, ROOT, textOf } from '../support/repository.ts';
import { renderTemplates } from './tools.ts';

const FOLDER = 'deploy/kubernetes';
const TEMPLATES = {
  'promweave.yaml': ['configmap', 'deployment', 'service', 'poddisruptionbudget'],
  'monitoring.yaml': ['servicemonitor', 'prometheusrule'],
};

/** Paths, and the text that each should have. */
export async function plainManifests() {
  const rendered = await renderTemplates(parse(textOf(`${FOLDER}/values.yaml`)));
  const header = `# Generated from ${CHART} by test/deploy/manifests.ts.\n`;
  return Object.entries(TEMPLATES).map(([file, names]) => [
    `${FOLDER}/${file}`,
    header + names.map((name) => `---\n${rendered[`${name}.yaml`].trim()}\n`).join(''),
  ]);
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  for (const [path, text] of await plainManifests()) writeFileSync(join(ROOT, path), text);
