import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { messageOf, UsageError } from '../../model/errors.ts';

const VERSION_TIMEOUT_MS = 10_000;
const MAX_VERSION_BYTES = 64 * 1024;
const WHERE_TO_GET =
  'it takes a Prometheus binary, version 2.42 or later: get one from https://prometheus.io/download/, ' +
  'or by `apt-get install prometheus` or `brew install prometheus`';

export interface Binary {
  /** A path, or a name on PATH. */
  readonly command: string;
  readonly version: string;
  readonly major: number;
  readonly readsHistograms: boolean;
}

/** Asks the binary for its version, and throws unless it is a Prometheus that will do. */
export async function checkBinary(command: string): Promise<Binary> {
  const refuse = (cause: string): UsageError =>
    new UsageError(`--query.prometheus=${command}: ${cause}\n${WHERE_TO_GET}`);
  if (command === '') throw refuse('names no file');
  if (/^https?:\/\//i.test(command))
    throw new UsageError(
      '--query.prometheus takes a binary, not a URL; for a Prometheus that runs already, set query_url in the config',
    );
  const output = await askVersion(command).catch((error) => {
    throw refuse(whyNoVersion(command, error));
  });
  const [, version, major, minor] = /^prometheus, version ((\d+)\.(\d+)\S*)/m.exec(output) ?? [];
  if (!version) throw refuse('its --version is not that of a Prometheus release');
  const isFrom2 = (least: number): boolean =>
    Number(major) > 2 || (Number(major) === 2 && Number(minor) >= least);
  if (!isFrom2(42)) throw refuse(`version ${version} is too old`);
  return { command, version, major: Number(major), readsHistograms: isFrom2(44) };
}

/** Throws unless the binary knows these flags. It stops at the first that it does not, before `--version`. */
export async function checkFlags(
  { command }: Binary,
  flags: readonly string[],
  key: string,
): Promise<void> {
  if (flags.length === 0) return;
  await askVersion(command, flags).catch((error) => {
    const [, unknown = 'one of them'] = /unknown \w+ flag '([^'=]+)/.exec(messageOf(error)) ?? [];
    throw new UsageError(`${key}: ${command} does not take ${unknown}`);
  });
}

/** The command, for a process that runs in another folder. */
export function absoluteCommand(command: string): string {
  return command.includes('/') ? resolve(command) : command;
}

function askVersion(command: string, flags: readonly string[] = []): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(
      command,
      [...flags, '--version'],
      { timeout: VERSION_TIMEOUT_MS, killSignal: 'SIGKILL', maxBuffer: MAX_VERSION_BYTES },
      (error, stdout, stderr) => (error ? reject(error) : resolve(`${stdout}\n${stderr}`)),
    ).stdin?.end();
  });
}

function whyNoVersion(command: string, error: { code?: unknown; killed?: boolean }): string {
  if (error.code === 'ENOENT' || error.code === 'ENOTDIR')
    return command.includes('/') ? 'there is no such file' : 'there is no such program on PATH';
  if (error.code === 'EACCES') return 'it is not an executable file';
  if (error.killed) return 'it did not answer --version';
  return 'it failed on --version, so it is not Prometheus, or not built for this machine';
}
