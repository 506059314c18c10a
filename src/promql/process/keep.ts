// A keeper is a process of its own between the gateway and a Prometheus that it runs:
// `node keeper.js FOLDER COMMAND ARGS...`. A gateway that is killed cannot clean up, but the system
// then closes its pipe to our standard input. How Prometheus ended goes to standard output.
import { type ChildProcess, spawn } from 'node:child_process';
import { rmSync } from 'node:fs';

export const [FOLDER] = process.argv.slice(2);

process.stdout.on('error', () => {});
// A service manager may signal every process, and the gateway is to decide.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});

/** Starts Prometheus, which also gets the descriptors in `inherited`. When it ends, so does the keeper. */
export function startPrometheus(
  inherited: readonly number[] = [],
  onEnd = (): void => {},
): ChildProcess {
  const [command, ...args] = process.argv.slice(3);
  const end = (cause: string): void => {
    onEnd();
    finish(cause);
  };
  return spawn(command, args, { stdio: ['ignore', 'ignore', 'inherit', ...inherited] })
    .once('error', (error) => end(error.message))
    .once('exit', (code, signal) => end(signal ?? `exit code ${code}`));
}

export function finish(cause: string): void {
  try {
    rmSync(FOLDER, { recursive: true, force: true, maxRetries: 3 });
  } finally {
    // We lead a process group. Ending all of it also ends a Prometheus that a wrapper script started.
    process.stdout.write(cause, () => process.kill(-process.pid, 'SIGKILL'));
  }
}
