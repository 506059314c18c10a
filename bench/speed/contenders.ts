import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { group, serveCli } from '../../test/support/gateway.ts';
import { eventually, freePort, type Scope, tempFolder } from '../../test/support/net.ts';
import { startReader } from '../../test/support/prometheus.ts';
import type { Answer } from './verify.ts';

export interface Contender {
  readonly name: 'promweave' | 'relay' | 'prometheus';
  readonly url: string;
  readonly pid: number;
  readonly answer: Answer;
}

export async function startPromweave(
  scope: Scope,
  backends: readonly string[],
  config: object = {},
  flags: readonly string[] = [],
): Promise<Contender> {
  const file = join(tempFolder(scope), 'promweave.json');
  writeFileSync(file, JSON.stringify({ groups: [group('bench', backends)], ...config }));
  const { url, child } = await serveCli(scope, [`--config.file=${file}`, ...flags]);
  return { name: 'promweave', url, pid: Number(child.pid), answer: 'merged' };
}

/** Runs one of this folder's plain servers, which take their port as the first argument. */
export async function startScript(scope: Scope, script: string, args: readonly string[]) {
  const port = String(await freePort());
  const child = spawn(
    process.execPath,
    [fileURLToPath(new URL(script, import.meta.url)), port, ...args],
    { stdio: 'inherit' },
  );
  scope.after(() => child.kill('SIGKILL'));
  const url = `http://127.0.0.1:${port}`;
  await eventually(script, () => fetch(url));
  return { url, pid: Number(child.pid) };
}

export async function startRelay(scope: Scope, backends: readonly string[]): Promise<Contender> {
  return { name: 'relay', answer: 'leaders', ...(await startScript(scope, 'relay.js', backends)) };
}

export async function startPrometheusGateway(
  scope: Scope,
  backends: readonly string[],
): Promise<Contender> {
  const server = await startReader(scope, backends, {
    flags: ['--storage.remote.read-sample-limit=0'],
  });
  return { name: 'prometheus', url: server.url, pid: Number(server.pid()), answer: 'all replicas' };
}
