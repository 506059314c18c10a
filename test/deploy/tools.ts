// Helm's, Kubernetes's and Docker's own libraries, through the Go program in ./render.
import { execFile } from 'node:child_process';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { requireTool } from '../support/prometheus.ts';
import { CHART, ROOT } from '../support/repository.ts';

/** Gives the standard output. A failure has both outputs in its message. */
export async function run(command: string, args: string[], { input = '', ...options } = {}) {
  const running = promisify(execFile)(command, args, { cwd: ROOT, maxBuffer: 2 ** 26, ...options });
  running.child.stdin?.on('error', () => {}).end(input);
  const { stdout } = await running.catch((error) => {
    throw new Error(`${error.message}${error.stdout ?? ''}`);
  });
  return stdout;
}

async function build() {
  requireTool('go', 'golang', 'version');
  const path = join(tmpdir(), `promweave-render-${userInfo().uid}`);
  // Unoptimised, because building it takes minutes and running it does not.
  await run('go', ['build', '-gcflags=all=-N -l -dwarf=false', '-o', path, '.'], {
    cwd: join(ROOT, 'test/deploy/render'),
  });
  return path;
}

let built: Promise<string> | undefined;

export async function render(command: 'chart' | 'compose' | 'context', path: string, input = {}) {
  built ??= build();
  return JSON.parse(
    await run(await built, [command, join(ROOT, path)], { input: JSON.stringify(input) }),
  );
}

/** Each template's text. Rejects on values that Helm refuses and on manifests that do not decode. */
export function renderTemplates(values: object, release = 'promweave') {
  return render('chart', CHART, { values, release, namespace: 'monitoring' });
}

/** The manifests, by the names of their templates. */
export async function renderChart(values: object, release?: string) {
  const { 'NOTES.txt': notes, ...files } = await renderTemplates(values, release);
  const manifests = Object.entries(files).map(([name, text]) => [
    name.replace('.yaml', ''),
    parse(text),
  ]);
  return { notes, ...Object.fromEntries(manifests) };
}
