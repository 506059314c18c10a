// Two replicas and the built gateway, each in its own process, and what Linux says of the gateway.

import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { group, serveCli } from '../../test/support/gateway.ts';
import { freePort, type Scope, tempFolder } from '../../test/support/net.ts';
import { within } from '../within.ts';
import type { Shape } from './data.ts';

async function startReplica(scope: Scope, replica: string, shape: Shape) {
  const port = await freePort();
  let child: ChildProcess;
  const start = async () => {
    child = fork(new URL('replica.ts', import.meta.url), [
      JSON.stringify({ replica, port, shape }),
    ]);
    await Promise.race([once(child, 'message'), once(child, 'exit')]);
    if (child.exitCode !== null) throw new Error(`replica ${replica} did not start`);
  };
  const kill = async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  };
  scope.after(kill);
  await start();
  return { url: `http://127.0.0.1:${port}`, start, kill };
}

function isSocket(path: string) {
  try {
    return readlinkSync(path).startsWith('socket:');
  } catch {
    return false; // Closed since it was listed.
  }
}

async function startStack(scope: Scope, shape: Shape, config: object) {
  const replicas = await Promise.all(['a', 'b'].map((name) => startReplica(scope, name, shape)));
  const file = join(tempFolder(scope), 'promweave.yml');
  writeFileSync(file, JSON.stringify({ groups: [group('pair', replicas)], ...config }));
  const gateway = await serveCli(scope, [`--config.file=${file}`, '--log.level=info']);
  const proc = `/proc/${gateway.child.pid}`;
  const mib = (field: string) => {
    const status = readFileSync(`${proc}/status`, 'utf8');
    return Math.round(Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024);
  };
  return {
    replicas,
    gateway,
    residentMiB: () => mib('VmRSS'),
    peakMiB: () => mib('VmHWM'),
    sockets: () => readdirSync(`${proc}/fd`).filter((fd) => isSocket(`${proc}/fd/${fd}`)).length,
  };
}

export type Stack = Awaited<ReturnType<typeof startStack>>;

export async function withStack<T>(
  shape: Shape,
  config: object,
  use: (stack: Stack) => Promise<T>,
) {
  return within(async (scope) => use(await startStack(scope, shape, config)));
}
