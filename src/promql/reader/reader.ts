import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import type { Logger } from '../../telemetry/log.ts';
import { clientOf, type ReaderAddress } from './address.ts';
import { type Binary, checkBinary } from './binary.ts';
import { configure, makeFolder, removeFolder } from './folder.ts';
import { PROBE, type Redirector, startRedirector } from './redirector.ts';
import { NO_TICKET, newTicket, ticketHeaders } from './ticket.ts';

const KEEPER = fileURLToPath(new URL('keeper.js', import.meta.url));
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 15_000;
/** A reader that has run this long is restarted after the first, short pause again. */
const STEADY_MS = 30_000;
const START_TIMEOUT_MS = 60_000;
const LOGGED_LINE_LENGTH = 1000;

/** Keeps a Prometheus running that stores nothing, and evaluates PromQL on reads from the gateway. */
export class Reader {
  readonly #binary: Binary;
  readonly #redirector: Redirector;
  readonly #log: Logger;
  readonly #stopped = new AbortController();
  #keeper: ChildProcess | undefined;
  #running: Promise<void> | undefined;

  private constructor(binary: Binary, redirector: Redirector, log: Logger) {
    this.#binary = binary;
    this.#redirector = redirector;
    this.#log = log;
  }

  /** Throws for what no restart would cure: a wrong binary, or nowhere to put its folder. */
  static async prepare(command: string, log: Logger): Promise<Reader> {
    const binary = await checkBinary(command);
    removeFolder(makeFolder());
    if (!binary.readsHistograms)
      log.warn(
        { version: binary.version },
        'PromQL on native histograms needs Prometheus 2.44 or later',
      );
    return new Reader(binary, await startRedirector(), log);
  }

  /** `announce` gets the address each time that the reader is ready, and nothing when it has ended. */
  start(announce: (address?: ReaderAddress) => void): void {
    if (!this.#stopped.signal.aborted) this.#running = this.#keepRunning(announce);
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    this.#keeper?.stdin?.destroy();
    await this.#running;
  }

  async #keepRunning(announce: (address?: ReaderAddress) => void): Promise<void> {
    const { signal } = this.#stopped;
    for (let pauseMs = FIRST_PAUSE_MS; !signal.aborted; ) {
      const startedMs = performance.now();
      const error = await this.#run(announce).catch(messageOf);
      announce();
      if (signal.aborted) return;
      if (performance.now() - startedMs > STEADY_MS) pauseMs = FIRST_PAUSE_MS;
      this.#log.error({ error, pause_ms: pauseMs }, 'the reader ended; restarting it');
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
      pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
    }
  }

  /** Runs the reader once, with a new folder and password. Gives the cause of its end. */
  async #run(announce: (address: ReaderAddress) => void): Promise<string> {
    const { command, version, readsHistograms } = this.#binary;
    const password = randomBytes(24).toString('hex');
    const folder = makeFolder();
    let timer: NodeJS.Timeout | undefined;
    try {
      const flags = configure(folder, this.#binary, this.#redirector, password);
      // In its own process group, Ctrl-C does not reach the reader, and running queries can finish.
      const keeper = spawn(process.execPath, [KEEPER, folder, command, ...flags], {
        detached: true,
      });
      this.#keeper = keeper;
      let cause = '';
      keeper.stdout.on('data', (text) => {
        cause ||= text;
      });
      const giveUp = (why: string): void => {
        cause ||= why;
        keeper.stdin.destroy();
      };
      timer = setTimeout(giveUp, START_TIMEOUT_MS, 'it did not become ready');
      // A keeper that is killed leaves the reader behind in its group.
      keeper.once('exit', () => killGroup(keeper));
      let complaint = '';
      followLog(keeper.stderr, {
        onReady: async (host) => {
          const url = `http://${host}`;
          const hasTracing = await probeTracing(url, password).catch((error) =>
            giveUp(`its first query failed: ${messageOf(error)}`),
          );
          if (hasTracing === undefined || keeper.stdin.destroyed) return;
          clearTimeout(timer);
          announce({ url, password, hasTracing, readsHistograms });
          this.#log.info({ version, address: host }, 'the reader is ready');
        },
        onComplaint: (line) => {
          complaint = line;
          this.#log.warn({ line }, 'the reader complains');
        },
      });
      await once(keeper, 'close');
      return [cause || 'its keeper was killed', complaint].filter(Boolean).join(': ');
    } finally {
      clearTimeout(timer);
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

function parseEntry(line: string): Record<string, unknown> | undefined {
  try {
    return line.startsWith('{') ? JSON.parse(line) : undefined;
  } catch {
    return undefined;
  }
}

/** Runs one query, and tells whether its read had the trace id. Throws if no read reached us. */
async function probeTracing(url: string, password: string): Promise<boolean> {
  const client = clientOf({ url, password });
  try {
    const { warnings } = await client.api('query?query=up', {
      timeoutMs: START_TIMEOUT_MS,
      headers: ticketHeaders(newTicket(PROBE.port)),
    });
    const text = warnings.join('; ');
    if (text.includes(PROBE.answer)) return true;
    if (text.includes(NO_TICKET)) return false;
    throw new Error(text || 'it ran a query without a read');
  } finally {
    client.close();
  }
}
