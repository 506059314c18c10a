import assert from 'node:assert/strict';
import { existsSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { manySeries, startFake } from '../support/fake.ts';
import { tempFolder } from '../support/net.ts';
import { ROOT } from '../support/repository.ts';
import {
  assertWorks,
  copyFiles,
  LOOPBACK,
  PACKAGE,
  sourceFiles,
  startCommand,
  VERSION,
} from './installed.ts';
import { run } from './tools.ts';

const SHIPPED = /^(package\.json|LICENSE|README\.md|config\/.+|dist\/.+\.(js|wasm|css|html|svg))$/;

/** Each turns a folder of sources into what `npm install` is given. */
const origins = {
  async 'npm pack'(cwd: string) {
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    await run('npm', ['pack'], { cwd });
    return join(cwd, `promweave-${VERSION}.tgz`);
  },
  async 'a git URL'(cwd: string) {
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
    for (const args of [
      ['init'],
      ['add', '.'],
      [...author, 'commit', '--no-gpg-sign', '-m', 'all'],
    ])
      await run('git', args, { cwd });
    return `git+file://${cwd}`;
  },
};

for (const [name, prepare] of Object.entries(origins)) {
  test(`installed from ${name}`, async (t) => {
    const [sources, cwd] = [tempFolder(t), tempFolder(t)];
    copyFiles(await sourceFiles(), sources);
    await run('npm', ['init', '--yes'], { cwd });
    await run('npm', ['install', '--prefer-offline', '--no-audit', await prepare(sources)], {
      cwd,
    });
    const bin = join(cwd, 'node_modules/.bin/promweave');

    await t.test('it has only what runs', () => {
      const folder = join(cwd, 'node_modules/promweave');
      const files = readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath, entry.name).slice(folder.length + 1));
      assert.deepEqual(
        files.filter((path) => !SHIPPED.test(path)),
        [],
      );
      for (const tool of Object.keys(PACKAGE.devDependencies))
        assert.ok(!existsSync(join(cwd, 'node_modules', tool)), tool);
    });

    await t.test('--version', async () => {
      assert.equal(await run(bin, ['--version'], { cwd }), `${VERSION}\n`);
    });

    await t.test('demo', async (t) => {
      await assertWorks((await startCommand(t, [bin, 'demo', LOOPBACK], { cwd })).url);
    });

    await t.test('serve, with workers', async (t) => {
      const backend = await startFake(t, { series: manySeries(3) });
      const command = [bin, 'serve', LOOPBACK, `--backend=${backend.url}`, '--workers=2'];
      await assertWorks((await startCommand(t, command, { cwd })).url);
    });
  });
}
