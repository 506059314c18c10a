import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { hashSync } from 'bcryptjs';
import { request } from 'undici';
import { HttpClient } from '../../backend/client/http-client.ts';
import { makeTarget } from '../../backend/client/target.ts';
import { whyUnreadable } from '../../config/text.ts';
import { OWN_USER } from '../../config/types.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import type { Logger } from '../../telemetry/log.ts';
import { absoluteCommand } from './binary.ts';

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 15_000;
/** A process that has run this long is restarted after the first, short pause again. */
const STEADY_MS = 30_000;
const LOGGED_LINE_LENGTH = 1000;
/** The least there is: the password is random, so a slow hash would add nothing. */
const BCRYPT_COST = 4;

/** How to reach a Prometheus that the gateway runs. */
export interface Address {
  readonly url: string;
  readonly password: string;
}

export function clientOf({ url, password }: Address): HttpClient {
  const basic_auth = { username: OWN_USER, password };
  return new HttpClient(makeTarget(new URL(url), {}, { basic_auth }));
}

/** Its own metrics, or '' if it does not give them soon: a scrape of the gateway waits for this. */
export function metricsOf({ url, password }: Address): Promise<string> {
  const authorization = `Basic ${btoa(`${OWN_USER}:${password}`)}`;
  return request(`${url}/metrics`, {
    headers: { authorization },
    signal: AbortSignal.timeout(1000),
  })
    .then(({ body }) => body.text())
    .catch(() => '');
}

export async function residentBytesOf(address: Address): Promise<number | undefined> {
  return (
    Number(/^process_resident_memory_bytes (\S+)/m.exec(await metricsOf(address))?.[1]) || undefined
  );
}

/** One run of a Prometheus. */
export interface Run {
  /** A temporary folder that only this user can enter. It is removed when the run ends. */
  readonly folder: string;
  /** Ends the run. */
  giveUp(why: string): void;
  /** Sends a line to the keeper. */
  tell(line: string): void;
}

export interface Launch {
  /** The script that starts the binary, and ends it if the gateway dies. */
  readonly keeper: URL;
  readonly command: string;
  readonly flags: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  readonly password: string;
  /** 0 lets Prometheus pick one. A port that we picked could be taken before it starts. */
  readonly port: number;
  /** Relative paths in its flags and files then mean the run's folder. */
  readonly runsInFolder?: boolean;
  onSpawn?(): void;
  onReady(address: Address): void;
  onEnd(cause: string): void;
}

export const KEEPER = new URL('keeper.js', import.meta.url);

export function makeFolder(role: string): string {
  try {
    return mkdtempSync(join(tmpdir(), `promweave-${role}-`));
  } catch (error) {
    throw new UsageError(
      `--query.prometheus needs a temporary folder, and cannot make one in ${tmpdir()}: ${whyUnreadable(error)}; set TMPDIR to a writable folder`,
    );
  }
}

export function removeFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}

/** Writes a file that may hold secrets. Prometheus reads JSON as YAML. */
export function writePrivate(folder: string, name: string, content: object): string {
  writeFileSync(join(folder, name), JSON.stringify(content), { mode: 0o600 });
  return join(folder, name);
}

/** Keeps a Prometheus running on loopback, behind a password. */
export class Supervised {
  readonly #role: string;
  readonly #log: Logger;
  readonly #stopped = new AbortController();
  readonly #running: Promise<void>;
  #keeper: ChildProcess | undefined;

  /** `prepare` is called for each run, and writes that run's files into its folder. */
  constructor(role: string, log: Logger, prepare: (run: Run) => Launch, onRestart: () => void) {
    this.#role = role;
    this.#log = log;
    this.#running = this.#keepRunning(prepare, onRestart);
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    this.#keeper?.stdin?.destroy();
    await this.#running;
  }

  async #keepRunning(prepare: (run: Run) => Launch, onRestart: () => void): Promise<void> {
    const { signal } = this.#stopped;
    for (let pauseMs = FIRST_PAUSE_MS; !signal.aborted; ) {
      const startedMs = performance.now();
      const error = await this.#run(prepare).catch(messageOf);
      if (signal.aborted) return;
      if (performance.now() - startedMs > STEADY_MS) pauseMs = FIRST_PAUSE_MS;
      this.#log.error({ error, pause_ms: pauseMs }, `the ${this.#role} ended; restarting it`);
      onRestart();
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
      pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
    }
  }

  /** Gives the cause of the run's end. */
  async #run(prepare: (run: Run) => Launch): Promise<string> {
    const folder = makeFolder(this.#role);
    let keeper: ChildProcess | undefined;
    let cause = '';
    let complaint = '';
    try {
      const launch = prepare({
        folder,
        giveUp(why) {
          cause ||= why;
          keeper?.stdin?.destroy();
        },
        tell: (line) => keeper?.stdin?.writable && keeper.stdin.write(`${line}\n`),
      });
      const { password } = launch;
      const users = { basic_auth_users: { [OWN_USER]: hashSync(password, BCRYPT_COST) } };
      const flags = [
        `--web.config.file=${writePrivate(folder, '.web.yml', users)}`,
        `--web.listen-address=127.0.0.1:${launch.port}`,
        '--log.format=json',
        '--log.level=info',
        ...launch.flags,
      ];
      // In its own process group, Ctrl-C does not reach it, and running queries can finish.
      const args = [
        fileURLToPath(launch.keeper),
        folder,
        absoluteCommand(launch.command),
        ...flags,
      ];
      const cwd = launch.runsInFolder ? folder : undefined;
      const child = spawn(process.execPath, args, { detached: true, env: launch.env, cwd });
      keeper = this.#keeper = child;
      child.stdin.on('error', () => {});
      launch.onSpawn?.();
      child.stdout.on('data', (text) => {
        cause ||= text;
      });
      // A keeper that is killed leaves Prometheus behind in its group.
      child.once('exit', () => killGroup(child));
      followLog(child.stderr, {
        onReady: (host) => launch.onReady({ url: `http://${host}`, password }),
        onComplaint: (line) => {
          complaint = line;
          this.#log.warn({ line }, `the ${this.#role} complains`);
        },
      });
      await once(child, 'close');
      cause = [cause || 'its keeper was killed', complaint].filter(Boolean).join(': ');
      launch.onEnd(cause);
      return cause;
    } finally {
      removeFolder(folder);
    }
  }
}

function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid) process.kill(-pid, 'SIGKILL');
  } catch {
    // The group is empty, as it should be.
  }
}

interface LogListener {
  onReady(host: string): void;
  /** An error, or a line that is no log entry, such as the first of a panic. */
  onComplaint(line: string): void;
}

/** Learns from Prometheus's log where it listens and that it is ready, which come in either order. */
function followLog(input: NodeJS.ReadableStream, { onReady, onComplaint }: LogListener): void {
  let host: string | undefined;
  let isReady = false;
  let isAnnounced = false;
  let wasEntry = true;
  createInterface({ input }).on('line', (line) => {
    const entry = parseEntry(line);
    if (entry ? /^error$/i.test(String(entry.level)) : wasEntry)
      onComplaint(shorten(line, LOGGED_LINE_LENGTH));
    wasEntry = entry !== undefined;
    if (entry?.msg === 'Listening on') host = String(entry.address);
    isReady ||= String(entry?.msg).startsWith('Server is ready');
    if (isAnnounced || !isReady || !host) return;
    isAnnounced = true;
    onReady(host);
  });
}

export function parseEntry(line: string): Record<string, unknown> | undefined {
  try {
    return line.startsWith('{') ? JSON.parse(line) : undefined;
  } catch {
    return undefined;
  }
}
