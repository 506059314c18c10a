import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { group, serveCli } from '../../test/support/gateway.ts';
import { eventually, freePort, type Scope, tempFolder } from '../../test/support/net.ts';
import { startReader } from '../../test/support/prometheus.ts';
import type { Answer } from './verify.ts';

export const PROMXY = process.env.PROMXY_BIN;
/** The `dist/cli/main.js` of another build of promweave, to see what a change costs. */
export const BASELINE = process.env.BASELINE_BIN;

export interface Contender {
  readonly name: 'promweave' | 'baseline' | 'relay' | 'prometheus' | 'promxy';
  readonly url: string;
  readonly pid: number;
  readonly answer: Answer;
}

export async function startPromweave(
  scope: Scope,
  backends: readonly string[],
  flags: readonly string[] = [],
): Promise<Contender> {
  const file = join(tempFolder(scope), 'promweave.json');
  writeFileSync(file, JSON.stringify({ groups: [group('bench', backends)] }));
  const { url, child } = await serveCli(scope, [`--config.file=${file}`, ...flags]);
  return { name: 'promweave', url, pid: Number(child.pid), answer: 'merged' };
}

/** Runs a server on a free port, and waits for its route to answer. */
async function startServer(
  scope: Scope,
  command: string,
  argsFor: (port: number) => string[],
  route = '',
) {
  const port = await freePort();
  const child = spawn(command, argsFor(port), { stdio: 'inherit' });
  scope.after(() => child.kill('SIGKILL'));
  const url = `http://127.0.0.1:${port}`;
  await eventually(command, async () => (await fetch(url + route)).status < 500);
  return { url, pid: Number(child.pid) };
}

/** Runs one of this folder's plain servers, which take their port as the first argument. */
export function startScript(scope: Scope, script: string, args: readonly string[]) {
  const path = fileURLToPath(new URL(script, import.meta.url));
  return startServer(scope, process.execPath, (port) => [path, String(port), ...args]);
}

export async function startBaseline(scope: Scope, backends: readonly string[]): Promise<Contender> {
  const file = join(tempFolder(scope), 'promweave.json');
  writeFileSync(file, JSON.stringify({ groups: [group('bench', backends)] }));
  const argsFor = (port: number) => [
    ...[String(BASELINE), 'serve', `--config.file=${file}`, '--log.level=error'],
    `--web.listen-address=127.0.0.1:${port}`,
  ];
  const server = await startServer(scope, process.execPath, argsFor, '/-/ready');
  return { name: 'baseline', answer: 'merged', ...server };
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

/** For one pair, which it reads over remote read as the others do. It cannot answer with a stream. */
export const PROMXY_REMOTE_READ = {
  remote_read: true,
  metrics_relabel_configs: [{ action: 'labeldrop', source_label: 'replica' }],
};

/** Each pair is a server group, with the settings that `settingsOf` gives for its position. */
export async function startPromxy(
  scope: Scope,
  pairs: readonly (readonly string[])[],
  settingsOf: (pair: number) => object,
): Promise<Contender> {
  const file = join(tempFolder(scope), 'promxy.json');
  const server_groups = pairs.map((pair, i) => ({
    static_configs: [{ targets: pair.map((url) => new URL(url).host) }],
    anti_affinity: '10s',
    ...settingsOf(i),
  }));
  writeFileSync(file, JSON.stringify({ promxy: { server_groups } }));
  const flags = [`--config=${file}`, '--log-level=error', '--access-log-destination=none'];
  const argsFor = (port: number) => [`--bind-addr=127.0.0.1:${port}`, ...flags];
  const server = await startServer(scope, String(PROMXY), argsFor, '/-/ready');
  return { name: 'promxy', answer: 'leaders', ...server };
}
