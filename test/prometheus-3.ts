// `npm run test:prometheus3`: builds Prometheus 3 and its promtool from the module that the oracle
// requires, and runs the interop files that use a Prometheus binary with them.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT } from './support/repository.ts';

const TESTS = join(ROOT, 'test');
const MODULE = 'github.com/prometheus/prometheus';

const go = (...args: string[]) =>
  execFileSync('go', args, { cwd: join(TESTS, 'oracle'), encoding: 'utf8' }).trim();

/** The server's path. Go builds only what has changed since the last run. */
function build() {
  const folder = join(tmpdir(), `promweave-prometheus-3-${userInfo().uid}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const source = JSON.parse(go('mod', 'download', '-json', MODULE)).Dir;
  const version = readFileSync(join(source, 'VERSION'), 'utf8').trim();
  console.log(`building Prometheus ${version} in ${folder}`);
  go(
    'build',
    // The clouds' service discovery takes minutes to compile, and no test uses it.
    '-tags=remove_all_sd',
    // The gateway reads the version, which a plain build leaves empty.
    `-ldflags=-X github.com/prometheus/common/version.Version=${version}`,
    `-o=${folder}`,
    'tool',
  );
  return join(folder, 'prometheus');
}

/** A file, and all that it imports by a relative path, directly or not. */
function importsOf(file: string) {
  const found = new Set([file]);
  for (const each of found) {
    for (const [, path] of readFileSync(each, 'utf8').matchAll(/ from '(\.[^']+)';$/gm))
      found.add(join(dirname(each), path));
  }
  return found;
}

const files = readdirSync(TESTS, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.interop.ts'))
  .map((file) => join(TESTS, file))
  .filter((file) => importsOf(file).has(join(TESTS, 'support/prometheus.ts')))
  .sort();

const { status } = spawnSync(
  process.execPath,
  ['--import', 'tsx', '--test', '--test-reporter=spec', '--test-concurrency=2', ...files],
  { env: { ...process.env, PROMETHEUS_BIN: build() }, stdio: 'inherit' },
);
process.exitCode = status ?? 1;
