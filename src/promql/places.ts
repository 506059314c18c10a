// Decides which queries the reader works on. The reader itself takes any number of them.
import { availableParallelism } from 'node:os';
import type { Place, RequestContext } from '../read/request.ts';

/** A query gives its place up once its reads have waited for backends this long. */
const MAX_WAIT_MS = 200;
/** A client is heavy if its queries keep a place for longer than this on average. */
const HEAVY_MS = 250;
/** For this long after a light client's query, a core is kept free of heavy clients' queries. */
const RECENT_MS = 10_000;
const MAX_IDLE_CLIENTS = 1000;

class Client {
  running = 0;
  /** A moving average of how long its queries keep a place. */
  meanMs = 0;
  lastAskedMs = 0;
  /** Each starts a query. Those that have begun already come first. */
  readonly waiting: (() => void)[] = [];
}

/**
 * Shares the reader's places among clients. A running query cannot be stopped, so a client that has
 * less than its share gets a place at once, even if another has taken them all. With 20 places and
 * two busy clients, the second may run 10 queries, and the first starts none until it is below 10 too.
 */
export class Places {
  /** The places of this process, and the cores that it may keep busy. */
  count: number;
  readonly #cores: number;
  readonly #clients = new Map<string, Client>();
  #running = 0;

  constructor(count: number, workers: number) {
    this.count = count;
    this.#cores = Math.max(1, Math.floor((availableParallelism() - 1) / workers));
  }

  /** Waits for the request's turn. The place is given back when the request ends, if not before. */
  async take(request: RequestContext): Promise<HeldPlace> {
    const { client: name, address } = request.caller;
    const client = this.#clientOf(name ?? `at ${address}`);
    client.lastAskedMs = performance.now();
    const place = new HeldPlace(request, {
      enter: (start, hasBegun) => {
        if (hasBegun) client.waiting.unshift(start);
        else client.waiting.push(start);
        this.#dispatch();
      },
      withdraw: (start) => client.waiting.splice(client.waiting.indexOf(start), 1),
      leave: () => {
        client.running--;
        this.#running--;
        this.#dispatch();
      },
      ended(heldMs) {
        client.meanMs = 0.7 * client.meanMs + 0.3 * heldMs;
      },
    });
    request.whenStopped(() => place.release());
    await place.resume();
    return place;
  }

  #clientOf(key: string): Client {
    const client = this.#clients.get(key) ?? new Client();
    if (this.#clients.size > MAX_IDLE_CLIENTS)
      for (const [other, each] of this.#clients) if (!isBusy(each)) this.#clients.delete(other);
    this.#clients.set(key, client);
    return client;
  }

  #dispatch(): void {
    const all = [...this.#clients.values()];
    const share = Math.max(1, Math.floor(this.count / all.filter(isBusy).length));
    const sinceMs = performance.now() - RECENT_MS;
    const hasLight = all.some(
      ({ meanMs, lastAskedMs }) => meanMs <= HEAVY_MS && lastAskedMs > sinceMs,
    );
    const mayStart = ({ waiting, running, meanMs }: Client): boolean =>
      waiting.length > 0 &&
      (running < share || this.#running < this.count) &&
      (meanMs <= HEAVY_MS || !hasLight || running < this.#cores);
    for (;;) {
      const [next] = all.filter(mayStart).sort((a, b) => a.running - b.running);
      if (!next) return;
      next.running++;
      this.#running++;
      next.waiting.shift()?.();
    }
  }
}

function isBusy({ running, waiting }: Client): boolean {
  return running + waiting.length > 0;
}

interface Queue {
  enter(start: () => void, hasBegun: boolean): void;
  withdraw(start: () => void): void;
  leave(): void;
  ended(heldMs: number): void;
}

/** One query's place, which it gives up while it only waits for backends. */
export class HeldPlace implements Place {
  readonly #request: RequestContext;
  readonly #queue: Queue;
  /** Set while it has the place. */
  #heldSinceMs: number | undefined;
  #heldMs = 0;
  /** Set while it is in the queue. */
  #queued: { readonly done: Promise<void>; readonly start: () => void; stop(): void } | undefined;
  #waiters = 0;
  #waitedMs = 0;
  #waitingSinceMs = 0;
  #timer: NodeJS.Timeout | undefined;
  #isReleased = false;

  constructor(request: RequestContext, queue: Queue) {
    this.#request = request;
    this.#queue = queue;
  }

  startWaiting(): () => void {
    if (this.#waiters++ === 0) this.#startTimer();
    return () => {
      if (--this.#waiters > 0) return;
      clearTimeout(this.#timer);
      this.#waitedMs += performance.now() - this.#waitingSinceMs;
    };
  }

  async resume(): Promise<void> {
    const { report, signal } = this.#request;
    if (this.#heldSinceMs === undefined && !this.#queued && !this.#isReleased) {
      const queuedMs = performance.now();
      let settle = (): void => {};
      const done = new Promise<void>((resolve) => {
        settle = resolve;
      });
      const stop = (): void => {
        report.queuedMs += performance.now() - queuedMs;
        report.isQueued = false;
        this.#queued = undefined;
        settle();
      };
      const start = (): void => {
        this.#heldSinceMs = performance.now();
        this.#waitedMs = 0;
        if (this.#waiters > 0) this.#startTimer();
        stop();
      };
      report.isQueued = true;
      this.#queued = { done, start, stop };
      this.#queue.enter(start, this.#heldMs > 0);
    }
    await this.#queued?.done;
    signal.throwIfAborted();
  }

  /** For good. */
  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    if (this.#queued) this.#queue.withdraw(this.#queued.start);
    this.#queued?.stop();
    const hasRun = this.#heldMs > 0 || this.#heldSinceMs !== undefined;
    const nowMs = performance.now();
    if (hasRun) this.#queue.ended(this.#heldMs + nowMs - (this.#heldSinceMs ?? nowMs));
    this.#leave();
  }

  #startTimer(): void {
    clearTimeout(this.#timer);
    this.#waitingSinceMs = performance.now();
    this.#timer = setTimeout(() => this.#leave(), Math.max(0, MAX_WAIT_MS - this.#waitedMs));
  }

  #leave(): void {
    clearTimeout(this.#timer);
    if (this.#heldSinceMs === undefined) return;
    this.#heldMs += performance.now() - this.#heldSinceMs;
    this.#heldSinceMs = undefined;
    this.#queue.leave();
  }
}
