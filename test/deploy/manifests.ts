// The files of deploy/kubernetes, as the chart renders them.
import { parse } from 'yaml';
import { CHART, textOf } from '../support/repository.ts';
import { renderTemplates } from './helm.ts';

const FOLDER = 'deploy/kubernetes';
const TEMPLATES = {
  'promweave.yaml': ['configmap', 'deployment', 'service', 'poddisruptionbudget'],
  'monitoring.yaml': ['servicemonitor', 'prometheusrule'],
};

/** Paths, and the text that each should have. */
export async function plainManifests() {
  const rendered = await renderTemplates(parse(textOf(`${FOLDER}/values.yaml`)));
  const header = `# Generated from ${CHART} by "npm run generate".\n`;
  return Object.entries(TEMPLATES).map(([file, names]) => [
    `${FOLDER}/${file}`,
    header + names.map((name) => `---\n${rendered[`${name}.yaml`].trim()}\n`).join(''),
  ]);
}
