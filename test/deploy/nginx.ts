import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, freePort, type Scope, tempFolder } from '../support/net.ts';
import { textOf } from '../support/repository.ts';
import { requireTool } from '../support/require-tool.ts';

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** A real nginx on deploy/nginx.conf. `changes` replace or add directives; null removes one. */
export async function startNginx(
  t: Scope,
  upstreams: readonly { url: string }[],
  changes: Record<string, string | null> = {},
) {
  requireTool('nginx', 'nginx', '-v');
  const folder = tempFolder(t);
  const address = `127.0.0.1:${await freePort()}`;
  const hosts = upstreams.map(({ url }) => new URL(url).host);
  let site = textOf('deploy/nginx.conf').replace(
    /127\.0\.0\.1:(\d+)/g,
    (_, port) => ({ 8080: address, 9201: hosts[0], 9202: hosts.at(-1) })[port],
  );
  for (const [name, value] of Object.entries(changes)) {
    site = site.replace(new RegExp(`^ *${name} .*;$`, 'm'), '');
    if (value !== null) site = site.replace('location / {', `$& ${name} ${value};`);
  }
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; events {}
    http { access_log off; ${TEMP_PATHS.map((each) => `${each}_temp_path ${each};`).join(' ')}
    ${site} }`,
  );
  const child = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  t.after(() => child.kill('SIGKILL') && once(child, 'exit'));
  // It writes its pid once it listens.
  await eventually('nginx', () => existsSync(join(folder, 'pid')) || child.exitCode !== null);
  assert.equal(child.exitCode, null, log);
  return { url: `http://${address}` };
}
