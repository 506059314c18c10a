// A shell in an empty folder, for commands as the manual spells them.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { run } from '../deploy/tools.ts';
import { BIN } from './gateway.ts';
import { eventually, freePort, type Scope, tempFolder } from './net.ts';
import { PROMETHEUS } from './prometheus.ts';

/** All that is on its PATH, so that no page can reach the developer's own cluster or hosts. */
const PROGRAMS = {
  prometheus: PROMETHEUS,
  promtool: PROMETHEUS.replace(/prometheus$/, 'promtool'),
  ...Object.fromEntries(
    ['cat', 'curl', 'jq', 'mkdir', 'mv', 'openssl'].map((name) => [name, name]),
  ),
};
/** The host and port of a URL, or a bare pair of them. */
const ADDRESS = /(?<=:\/\/)[\w.:-]+|[\w.-]+:\d{4,5}\b/g;

const which = (command: string) => execFileSync('which', [command], { encoding: 'utf8' }).trim();

/** `hosts` has a loopback address for each example host, and `substitutes` any other text to replace. */
export async function openTerminal(
  t: Scope,
  hosts: Record<string, string>,
  substitutes: Record<string, string>,
) {
  let stop: (() => Promise<unknown>) | undefined;
  t.after(() => stop?.());
  const [cwd, bin, port] = [tempFolder(t), tempFolder(t), await freePort()];
  for (const [name, command] of Object.entries(PROGRAMS))
    symlinkSync(which(command), join(bin, name));
  const script = `#!/bin/sh\nexec "${process.execPath}" "${BIN}" "$@"\n`;
  writeFileSync(join(bin, 'promweave'), script, { mode: 0o755 });
  const [bash, options] = [which('bash'), { cwd, env: { PATH: bin } }];
  const addresses = { ...hosts, 'localhost:9201': `localhost:${port}` };

  /** Throws for an address that is not the test's own, so that nothing is sent there. */
  const localize = (text: string) =>
    Object.entries(substitutes)
      .reduce((all, [from, to]) => all.replaceAll(from, to), text)
      .replace(ADDRESS, (each) => addresses[each] ?? assert.fail(`no server stands for ${each}`));
  const write = (name: string, text: string) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  };
  write('.variables', '');

  return {
    localize,
    write,
    save: (name: string, text: string) => write(name, localize(text)),
    isServing: () => stop !== undefined,

    /** Gives the standard output, and rejects if a command fails. Variables last from call to call. */
    run(commands: string) {
      // `set -e` ignores a failure on the left of `&&`, which only the last status shows.
      const lines = ['. ./.variables', 'set -ae -o pipefail', localize(commands), 'test $? = 0'];
      return run(bash, ['--norc', '-c', [...lines, 'export -p > .variables'].join('\n')], options);
    },

    /** Stops the gateway before it, and waits until this one is ready. */
    async serve(command: string) {
      await stop?.();
      const flag = `--web.listen-address=127.0.0.1:${port}`;
      const line = `exec ${localize(command.replace(/ +#.*/, ''))} ${flag}`;
      const child = spawn(bash, ['--norc', '-c', line], {
        ...options,
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      const exit = once(child, 'exit');
      stop = () => {
        child.kill('SIGINT');
        return exit;
      };
      let log = '';
      child.stderr.on('data', (text) => {
        log += text;
      });
      const scheme = command.includes('--web.config.file') ? 'https' : 'http';
      const probe = ['-sfk', `${scheme}://127.0.0.1:${port}/-/ready`];
      const isSettled = () =>
        child.exitCode !== null || run('curl', probe, options).then(() => true);
      await eventually(command, isSettled, 90_000);
      assert.equal(child.exitCode, null, log);
    },
  };
}
