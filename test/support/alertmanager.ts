import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { eventually, freePort, type Scope, tempFolder } from './net.ts';
import { requireTool } from './require-tool.ts';

const ALERTMANAGER = 'prometheus-alertmanager';

/** A real Alertmanager, and all that its receiver has been told. */
export async function startAlertmanager(t: Scope) {
  requireTool(ALERTMANAGER, ALERTMANAGER);
  const told = [];
  const receiver = createServer(async (incoming, outgoing) => {
    told.push(...(await json(incoming)).alerts);
    outgoing.end();
  }).listen(0, '127.0.0.1');
  await once(receiver, 'listening');
  t.after(() => receiver.close().closeAllConnections());
  const folder = tempFolder(t);
  const url = `http://127.0.0.1:${receiver.address().port}/`;
  const config = {
    route: { receiver: 'test', group_by: ['...'], group_wait: '0s', group_interval: '200ms' },
    receivers: [{ name: 'test', webhook_configs: [{ url, send_resolved: true }] }],
  };
  writeFileSync(join(folder, 'config.yml'), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    `--config.file=${join(folder, 'config.yml')}`,
    `--storage.path=${folder}`,
    `--web.listen-address=${address}`,
    '--cluster.listen-address=',
  ];
  const child = spawn(ALERTMANAGER, flags, { stdio: 'ignore' });
  t.after(() => child.kill('SIGKILL'));
  await eventually('Alertmanager', async () => (await fetch(`http://${address}/-/ready`)).ok);
  return { address, told };
}
