// A process of its own between the gateway and a Prometheus that it runs: `node keeper.js FOLDER COMMAND ARGS...`.
// A gateway that is killed cannot clean up, but the system then closes its pipe to our standard
// input. We end Prometheus and remove its folder. How it ended goes to standard output.
import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';

const [folder, command, ...args] = process.argv.slice(2);
const prometheus = spawn(command, args, { stdio: ['ignore', 'ignore', 'inherit'] });

function finish(cause: string): void {
  try {
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  } finally {
    // We lead a process group. Ending all of it also ends a Prometheus that a wrapper script started.
    process.stdout.write(cause, () => process.kill(-process.pid, 'SIGKILL'));
  }
}

prometheus.once('error', (error) => finish(error.message));
prometheus.once('exit', (code, signal) => finish(signal ?? `exit code ${code}`));
// The reader stores nothing, so it has nothing to save.
process.stdin.on('close', () => prometheus.kill('SIGKILL')).resume();
process.stdout.on('error', () => {});
// A service manager may signal every process, and the gateway is to decide.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
