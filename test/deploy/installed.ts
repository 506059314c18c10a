// For tests of the gateway as it is once it has left the checkout.
import assert from 'node:assert/strict';
import { type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { read } from '../support/client.ts';
import { metricIn } from '../support/gateway.ts';
import { eventually, type Scope } from '../support/net.ts';
import { ROOT, textOf } from '../support/repository.ts';
import { run } from './tools.ts';

export const { version: VERSION, ...PACKAGE } = JSON.parse(textOf('package.json'));
export const LOOPBACK = '--web.listen-address=127.0.0.1:0';

/** What a clone would have, were everything committed. */
export async function sourceFiles() {
  const listed = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  return listed.split('\0').filter((path) => path && existsSync(join(ROOT, path)));
}

export function copyFiles(paths: readonly string[], folder: string) {
  for (const path of paths) cpSync(join(ROOT, path), join(folder, path));
}

/** Runs `serve` or `demo` until it has printed its URL. */
export async function startCommand(t: Scope, [command, ...args]: string[], options: SpawnOptions) {
  const child = spawn(command, args, options);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (text) => {
      output += text;
    });
  }
  const exit = once(child, 'close').then(([code]) => code);
  t.after(() => child.kill('SIGKILL') && exit);
  const printed = () => /(?:"url":"|url: )(http:\/\/127\.0\.0\.1:\d+)/.exec(output)?.[1];
  await eventually('its URL', () => printed() ?? child.exitCode !== null);
  return { child, exit, url: printed() ?? assert.fail(output) };
}

/** It answers reads, has every file that its pages name, and knows its version. */
export async function assertWorks(url: string) {
  const { complete, series } = await read(url, { endMs: Date.now() });
  assert.ok(complete && series.length > 0);
  const metrics = await (await fetch(`${url}/metrics`)).text();
  assert.equal(metricIn(metrics, 'build_info', { version: VERSION }), 1);
  let page = '';
  for (const path of ['', 'coverage', 'query'])
    page += await (await fetch(`${url}/${path}`)).text();
  for (const [, path] of page.matchAll(/<(?:script|link)[^>]* (?:src|href)="([^":]+)"/g))
    assert.equal((await fetch(new URL(path, `${url}/`))).status, 200, path);
}
