import assert from 'node:assert/strict';
import { chmodSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { manySeries, startFake } from '../support/fake.ts';
import { group } from '../support/gateway.ts';
import { tempFolder } from '../support/net.ts';
import { ROOT, textOf } from '../support/repository.ts';
import { replay } from './dockerfile.ts';
import {
  assertWorks,
  copyFiles,
  LOOPBACK,
  PACKAGE,
  sourceFiles,
  startCommand,
} from './installed.ts';
import { render, run } from './tools.ts';

const ignored = (paths: string[]) => render('context', '.dockerignore', { paths });

test('the build context leaves out local files', async () => {
  const paths = ['.git/config', '.env', 'promweave.yml', 'node_modules/a/b.js', 'dist/cli/main.js'];
  assert.deepEqual(await ignored(paths), paths);
});

test("the Dockerfile's stages, replayed on its version of Node", async (t) => {
  const folder = tempFolder(t);
  chmodSync(folder, 0o755);
  const context = join(folder, 'context');
  const files = await sourceFiles();
  const leftOut = await ignored(files);
  copyFiles(
    files.filter((path) => !leftOut.includes(path)),
    context,
  );
  const path = await run(join(ROOT, 'test/deploy/on-image-node.sh'), ['printenv', 'PATH'], {
    env: { ...process.env, NODE_FOLDER: join(folder, 'node') },
  });
  const { root, workdir, env, settings } = await replay(textOf('Dockerfile'), context, folder, {
    ...process.env,
    PATH: path.trim(),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  });
  const cwd = join(root, workdir);

  await t.test('every stage has the same Node, a long-term release', async () => {
    assert.equal(new Set(textOf('Dockerfile').match(/^FROM \S+/gm)).size, 1);
    assert.equal(await run('node', ['-p', 'typeof process.release.lts'], { env }), 'string\n');
  });

  await t.test('it has no sources and no build tools', () => {
    assert.deepEqual(readdirSync(cwd), ['LICENSE', 'dist', 'node_modules', 'package.json']);
    for (const tool of Object.keys(PACKAGE.devDependencies))
      assert.ok(!existsSync(join(cwd, 'node_modules', tool)), tool);
  });

  await t.test('it serves as its user, who can write nothing, and stops on SIGTERM', async (t) => {
    const backend = await startFake(t, { series: manySeries(3) });
    mkdirSync(join(root, 'etc/promweave'), { recursive: true });
    writeFileSync(
      join(root, 'etc/promweave/promweave.yml'),
      JSON.stringify({ groups: [group('all', [backend])], timeouts: { shutdown_delay: '0' } }),
    );
    const [uid, gid] = settings.USER.split(':').map(Number);
    assert.ok(uid > 0);
    const isRoot = process.getuid() === 0;
    if (!isRoot) await run('chmod', ['-R', 'a-w', root]);
    const options = { cwd, env: { ...env, HOME: root, TMPDIR: root }, ...(isRoot && { uid, gid }) };
    try {
      assert.equal(await run('find', [root, '!', '-type', 'l', '-writable'], options), '');
      const command = [...JSON.parse(settings.ENTRYPOINT), ...JSON.parse(settings.CMD)].map(
        (word) => word.replace(/(?<=^|=)\//, `${root}/`),
      );
      assert.ok(command.includes(`--web.listen-address=:${settings.EXPOSE}`));
      const { url, child, exit } = await startCommand(t, [...command, LOOPBACK], options);
      await assertWorks(url);
      child.kill('SIGTERM');
      assert.equal(await exit, 0);
    } finally {
      await run('chmod', ['-R', 'u+w', root]);
    }
  });
});
