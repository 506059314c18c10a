// Runs programs, and Docker's own libraries through the Go program in ./render.
import { execFile } from 'node:child_process';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '../support/repository.ts';
import { requireTool } from '../support/require-tool.ts';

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
  await run('go', ['build', '-o', path, '.'], {
    cwd: join(ROOT, 'test/deploy/render'),
  });
  return path;
}

let built: Promise<string> | undefined;

export async function render(command: 'compose' | 'context', path: string, input = {}) {
  built ??= build();
  return JSON.parse(
    await run(await built, [command, join(ROOT, path)], { input: JSON.stringify(input) }),
  );
}
