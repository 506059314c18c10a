import cluster, { type Worker } from 'node:cluster';
import { WarningLog } from '../../../fleet/warnings/watch.ts';
import type { ReloadFailure } from '../../../http/context.ts';
import { UsageError } from '../../../model/errors.ts';
import type { Address } from '../../../promql/process/supervised.ts';
import type { ReaderAddress } from '../../../promql/reader/reader.ts';
import type { Logger } from '../../../telemetry/log.ts';
import type { Loaded, Reload, Runner } from '../reload.ts';
import { Aggregate } from './aggregate.ts';
import type { Reloads, ToPrimary, ToWorker } from './messages.ts';

/** Between attempts to replace a worker that dies before it listens. */
const RESTART_PAUSE_MS = 1000;

/** Keeps a number of workers running behind one port. It serves nothing itself. */
export class Primary implements Runner {
  onRulerPorts: Runner['onRulerPorts'];
  readonly #count: number;
  readonly #log: Logger;
  readonly #warnings: WarningLog;
  readonly #aggregate = new Aggregate();
  readonly registry = this.#aggregate.registry;
  /** The workers that have said hello, and so can take messages. */
  readonly #workers = new Set<Worker>();
  /** For each worker, who waits for its `confirmed` messages, in order. */
  readonly #confirming = new Map<Worker, ((reloadError?: string) => void)[]>();
  readonly #reloadNow: Reload;
  #reader: ReaderAddress | undefined;
  #ruler: Address | undefined;
  readonly #rulerPorts = new Map<Worker, number>();
  #loaded: Loaded;
  readonly #reloads: Reloads = { succeeded: 0, failed: 0 };
  #state: 'starting' | 'running' | 'stopping' = 'starting';

  constructor(count: number, loaded: Loaded, log: Logger, reloadNow: Reload) {
    this.#reloadNow = reloadNow;
    this.#count = count;
    this.#loaded = loaded;
    this.#log = log;
    this.#warnings = new WarningLog(log);
    // JSON would turn an infinite gauge into null.
    cluster.setupPrimary({ serialization: 'advanced' });
  }

  async start(): Promise<string> {
    try {
      const [url] = await Promise.all(Array.from({ length: this.#count }, () => this.#fork()));
      if (this.#state === 'starting') this.#state = 'running';
      return url;
    } catch (error) {
      // Workers that are still starting would outlive the primary, and complain of its absence.
      this.#state = 'stopping';
      for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill('SIGKILL');
      throw error;
    }
  }

  reload(loaded: Loaded): void {
    this.#loaded = loaded;
    this.#reloads.succeeded++;
    this.#reloads.failure = undefined;
    for (const worker of this.#workers) send(worker, { kind: 'reload', sources: loaded.sources });
  }

  reloadFailed(failure: ReloadFailure): void {
    this.#reloads.failed++;
    this.#reloads.failure = failure;
    for (const worker of this.#workers) send(worker, { kind: 'reload-failed', failure });
  }

  readerMoved(address: ReaderAddress | undefined): void {
    this.#reader = address;
    for (const worker of this.#workers) send(worker, { kind: 'reader', address });
  }

  rulerMoved(address: Address): void {
    this.#ruler = address;
    for (const worker of this.#workers) send(worker, { kind: 'ruler', address });
  }

  async shutDown(withDelay: boolean): Promise<void> {
    this.#state = 'stopping';
    const exits = [...this.#workers].map((worker) => {
      send(worker, { kind: 'shut-down', withDelay });
      return new Promise((resolve) => worker.once('exit', resolve));
    });
    await Promise.all(exits);
  }

  /** Gives the URL once the worker listens. */
  #fork(): Promise<string> {
    const worker = cluster.fork();
    closeUnacceptedOnExit(worker);
    let listened = false;
    return new Promise((resolve, reject) => {
      worker.on('message', (message: ToPrimary) => {
        if (message.kind === 'listening') {
          listened = true;
          this.#setRulerPort(worker, message.rulerPort);
          this.#log.info({ worker: worker.id, pid: worker.process.pid }, 'worker is listening');
          resolve(message.url);
        } else if (message.kind === 'failed') {
          reject(new UsageError(message.error));
          worker.process.kill('SIGKILL');
        } else void this.#handle(worker, message);
      });
      // A message to a worker that has just died; its exit follows.
      worker.on('error', () => {});
      worker.once('exit', (code, signal) => {
        this.#workers.delete(worker);
        this.#setRulerPort(worker, undefined);
        for (const confirm of this.#confirming.get(worker) ?? []) confirm();
        this.#confirming.delete(worker);
        this.#aggregate.retire(worker.id);
        this.#warnings.retire(worker.id);
        if (this.#state === 'stopping') return;
        reject(new UsageError('a worker ended while it was starting'));
        if (this.#state === 'starting' && !listened) return;
        this.#log.error({ worker: worker.id, code, signal }, 'worker died; replacing it');
        this.#aggregate.restarts.inc();
        setTimeout(() => this.#replace(), listened ? 0 : RESTART_PAUSE_MS);
      });
    });
  }

  #setRulerPort(worker: Worker, port: number | undefined): void {
    if (port) this.#rulerPorts.set(worker, port);
    else this.#rulerPorts.delete(worker);
    this.onRulerPorts?.([...this.#rulerPorts.values()]);
  }

  #replace(): void {
    if (this.#state === 'stopping') return;
    this.#fork().catch((error: Error) =>
      this.#log.error({ error: error.message }, 'worker failed to start'),
    );
  }

  /** Gives the error of a reload, if it has one, once every worker has taken the reload up. */
  async #reloadEverywhere(): Promise<string | undefined> {
    const error = await this.#reloadNow();
    const errors = [...this.#confirming].map(([worker, waiting]) => {
      send(worker, { kind: 'confirm' });
      return new Promise<string | undefined>((resolve) => waiting.push(resolve));
    });
    return [error, ...(await Promise.all(errors))].find(Boolean);
  }

  async #handle(worker: Worker, message: ToPrimary): Promise<void> {
    // A last message may be read after the exit, and must not bring the worker back.
    if (worker.isDead()) return;
    if (message.kind === 'hello' && this.#state !== 'stopping') {
      this.#workers.add(worker);
      this.#confirming.set(worker, []);
      send(worker, {
        kind: 'start',
        sources: this.#loaded.sources,
        reloads: this.#reloads,
      });
      send(worker, { kind: 'reader', address: this.#reader });
      if (this.#ruler) send(worker, { kind: 'ruler', address: this.#ruler });
    } else if (message.kind === 'reload-asked')
      send(worker, { kind: 'reload-answered', error: await this.#reloadEverywhere() });
    else if (message.kind === 'confirmed')
      this.#confirming.get(worker)?.shift()?.(message.reloadError);
    else if (message.kind === 'snapshot')
      this.#aggregate.received(worker.id, message.snapshot, message.activity);
    else if (message.kind === 'warnings') this.#warnings.update(message.warnings, worker.id);
    else if (message.kind === 'starved') {
      for (const other of this.#workers) if (other !== worker) send(other, message);
    } else if (message.kind === 'collect') {
      const collecting = this.#aggregate.collect([...this.#workers].map(({ id }) => id));
      for (const each of this.#workers) send(each, { kind: 'snapshot' });
      send(worker, { kind: 'collected', collected: await collecting });
    }
  }
}

function send(worker: Worker, message: ToWorker): void {
  if (worker.isConnected()) worker.send(message);
}

/**
 * node:cluster keeps its own copy of a connection open until the worker confirms that it has it, so
 * the client of a worker that dies first would wait for ever. Only Node's own messages show this.
 * The connection is closed rather than passed on, as the worker may have read part of the request.
 */
function closeUnacceptedOnExit({ process: child }: Worker): void {
  const unaccepted = new Map<number, { close(): void }>();
  child.send = new Proxy(child.send, {
    apply(target, self, args) {
      const [{ act, seq }, connection] = args;
      if (act === 'newconn') unaccepted.set(seq, connection);
      return Reflect.apply(target, self, args);
    },
  });
  child.on('internalMessage', ({ ack }) => unaccepted.delete(ack));
  child.once('exit', () => {
    for (const connection of unaccepted.values()) connection.close();
  });
}
