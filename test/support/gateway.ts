import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Instance } from '../../src/cli/serve/instance.ts';
import { parseSettings } from '../../src/config/settings.ts';
import { createLogger } from '../../src/telemetry/log.ts';
import { eventually, type Scope } from './net.ts';

export const BIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

type Server = { url: string };

/** A group for a config, of servers or their URLs. */
export function group(name: string, servers: readonly (Server | string)[], more: object = {}) {
  return {
    name,
    replicas: servers.map((each) => (typeof each === 'string' ? each : each.url)),
    ...more,
  };
}

export function settingsOf(config: object, web?: object) {
  const file = (value: object) => ({ path: 'test.yml', text: JSON.stringify(value) });
  return parseSettings({ config: file(config), web: web && file(web), backends: [] });
}

/** The sum of a metric's series that have these labels. The name is without the prefix. */
export function metricIn(exposition: string, name: string, labels: Record<string, string> = {}) {
  const wanted = Object.entries(labels).map(
    ([label, value]) => `${label}=${JSON.stringify(value)}`,
  );
  const lines = exposition
    .split('\n')
    .filter((line) => new RegExp(`^promweave_${name}[{ ]`).test(line));
  if (lines.length === 0) throw new Error(`there is no metric promweave_${name}`);
  return lines
    .filter((line) => wanted.every((pair) => line.includes(pair)))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

/** The gateway in this process, on a config, or on a list of servers as its one group. */
export async function startGateway(
  t: Scope,
  config: object | readonly (Server | string)[],
  {
    web,
    port = 0,
    ...flags
  }: { web?: object; port?: number; routePrefix?: string; corsOrigin?: string } = {},
) {
  const logs = [];
  const log = createLogger('debug', {}, { write: (line) => logs.push(JSON.parse(line)) });
  const instance = new Instance(
    settingsOf(Array.isArray(config) ? { groups: [group('default', config)] } : config, web),
    { log, ...flags },
  );
  t.after(() => instance.close());
  const url = await instance.listen({ host: '127.0.0.1', port });
  const metric = async (name: string, labels?: Record<string, string>) =>
    metricIn(await instance.registry.metrics(), name, labels);
  return { url, instance, logs, metric };
}

/** The built command, as a user runs it. It is killed afterwards if it is still running. */
export function runCli(t: Scope, args: readonly string[], env: object = {}) {
  const child = spawn(process.execPath, [BIN, ...args], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    output.stdout += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => {
    output.stderr += text;
  });
  const exit = once(child, 'close').then(([code]) => ({ code, ...output }));
  t.after(() => child.kill('SIGKILL') && exit);
  return { child, output, exit };
}

/** `promweave serve`, on a free port unless the flags name one. */
export async function serveCli(t: Scope, args: readonly string[], env: object = {}) {
  const run = runCli(t, ['serve', '--web.listen-address=127.0.0.1:0', ...args], env);
  const logs = () =>
    run.output.stderr
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
  const listening = () => logs().find(({ msg }) => msg === 'listening');
  await eventually('the gateway to listen', () => listening() ?? run.child.exitCode !== null);
  if (!listening()) throw new Error(`the gateway ended: ${(await run.exit).stderr}`);
  const { url } = listening();
  const metric = async (name: string, labels?: Record<string, string>) =>
    metricIn(await (await fetch(`${url}/metrics`)).text(), name, labels);
  return { ...run, url, logs, metric };
}
