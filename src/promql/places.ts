// Decides which queries the reader works on. The reader itself takes any number of them.
import { availableParallelism } from 'node:os';
import type { Place, RequestContext } from '../read/request.ts';

/** A query gives its place up once its reads have waited for backends this long. */
const MAX_WAIT_MS = 150;
/** A client is heavy if its queries work this long on average, and this many times as long as another's. */
const HEAVY_MS = 100;
const HEAVY_FACTOR = 4;
/** That other client must have asked within this time. */
const RECENT_MS = 10_000;
/** A heavy client may start one more query once all that it runs have had their places for this long. */
const LONG_MS = 3000;
const MAX_IDLE_CLIENTS = 1000;

/** One client's queries. Each is in one of the three collections until it is released. */
class Client {
  /** Those that have begun already come first. */
  readonly queued: QueryPlace[] = [];
  readonly running = new Set<QueryPlace>();
  /** These gave up their places to wait for backends. */
  readonly waiting = new Set<QueryPlace>();
  /** A moving average of how long its queries work, which leaves out their waits for backends. */
  meanMs = 0;
  lastAskedMs = 0;

  get wantsPlaces(): boolean {
    return this.running.size + this.queued.length > 0;
  }

  /**
   * Whether it may start a query though it is heavy. Each query that waits for a backend allows one
   * more, so that a queue of queries for a hung site is gone through in a few rounds.
   */
  hasRoomOn(cores: number): boolean {
    const { running, waiting } = this;
    return running.size < cores + waiting.size || [...running].every(({ isLong }) => isLong);
  }
}

/**
 * Shares the reader's places among clients. A running query cannot be stopped, so a client that has
 * less than its share gets a place at once, even if another has taken them all. With 20 places and
 * two busy clients, the second may run 10 queries, and the first starts none until it is below 10 too.
 * A place is of little use without CPU time, so a heavy client also leaves one core to the others.
 */
export class Places {
  /** The places of this process. */
  count: number;
  /** The cores that a heavy client may keep busy through this process. */
  readonly #cores: number;
  readonly #clients = new Map<string, Client>();

  constructor(count: number, workers: number, cores = availableParallelism()) {
    this.count = count;
    this.#cores = Math.max(1, Math.floor((cores - 1) / workers));
  }

  /** Waits for the request's turn. The place is given back when the request ends, if not before. */
  async take(request: RequestContext): Promise<Place> {
    const { client: name, address } = request.caller;
    const client = this.#clientOf(name ?? `at ${address}`);
    client.lastAskedMs = performance.now();
    const place = new QueryPlace(request, client, () => this.#dispatch());
    request.whenStopped(() => place.release());
    await place.resume();
    return place;
  }

  #clientOf(key: string): Client {
    const client = this.#clients.get(key) ?? new Client();
    if (this.#clients.size > MAX_IDLE_CLIENTS)
      for (const [other, { wantsPlaces, waiting }] of this.#clients)
        if (!wantsPlaces && waiting.size === 0) this.#clients.delete(other);
    this.#clients.set(key, client);
    return client;
  }

  #dispatch(): void {
    const all = [...this.#clients.values()];
    const busy = all.filter(({ wantsPlaces }) => wantsPlaces);
    const share = Math.max(1, Math.floor(this.count / busy.length));
    const recent = all.filter(({ lastAskedMs }) => lastAskedMs > performance.now() - RECENT_MS);
    const lightestMs = recent.reduce((least, { meanMs }) => Math.min(least, meanMs), Infinity);
    const heavyMs = Math.max(HEAVY_MS, HEAVY_FACTOR * lightestMs);
    let free = busy.reduce((left, { running }) => left - running.size, this.count);
    const mayStart = (client: Client): boolean =>
      client.queued.length > 0 &&
      (client.running.size < share || free > 0) &&
      (client.meanMs <= heavyMs || client.hasRoomOn(this.#cores));
    for (; ; free--) {
      const [next] = busy.filter(mayStart).sort((a, b) => a.running.size - b.running.size);
      if (!next) return;
      next.queued[0].start();
    }
  }
}

/** One query's place, which it gives up while it only waits for backends. */
class QueryPlace implements Place {
  /** Whether it has had its place for `LONG_MS` without a break. */
  isLong = false;
  readonly #request: RequestContext;
  readonly #client: Client;
  readonly #dispatch: () => void;
  /** Set while it is in the queue. */
  #turn: { readonly reached: Promise<void>; readonly resolve: () => void } | undefined;
  /** The number of its reads that wait for backends now. */
  #waiters = 0;
  /** When it last began or ceased to be queued, to work or to wait. */
  #changedMs = performance.now();
  #workedMs = 0;
  /** The waits since it last got its place. */
  #waitedMs = 0;
  #waitTimer: NodeJS.Timeout | undefined;
  #longTimer: NodeJS.Timeout | undefined;
  #isReleased = false;

  constructor(request: RequestContext, client: Client, dispatch: () => void) {
    this.#request = request;
    this.#client = client;
    this.#dispatch = dispatch;
  }

  startWaiting(): () => void {
    this.#addWaiters(1);
    return () => this.#addWaiters(-1);
  }

  async resume(): Promise<void> {
    const { queued, running, waiting } = this.#client;
    if (!running.has(this) && !this.#turn && !this.#isReleased) {
      this.#account();
      let resolve = (): void => {};
      const reached = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#turn = { reached, resolve };
      this.#request.report.isQueued = true;
      if (waiting.delete(this)) queued.unshift(this);
      else queued.push(this);
      this.#dispatch();
    }
    await this.#turn?.reached;
    this.#request.signal.throwIfAborted();
  }

  start(): void {
    this.#leaveQueue();
    this.#client.running.add(this);
    this.#waitedMs = 0;
    this.#addWaiters(0);
    this.#longTimer = setTimeout(() => {
      this.isLong = true;
      this.#dispatch();
    }, LONG_MS);
  }

  /** For good. */
  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    const client = this.#client;
    if (this.#turn) this.#leaveQueue();
    this.#leavePlace();
    client.waiting.delete(this);
    if (this.#workedMs > 0) client.meanMs = 0.7 * client.meanMs + 0.3 * this.#workedMs;
    this.#dispatch();
  }

  #addWaiters(count: number): void {
    this.#account();
    this.#waiters += count;
    clearTimeout(this.#waitTimer);
    if (this.#waiters === 0 || !this.#client.running.has(this)) return;
    const giveUp = (): void => {
      this.#leavePlace();
      this.#client.waiting.add(this);
      this.#dispatch();
    };
    this.#waitTimer = setTimeout(giveUp, Math.max(0, MAX_WAIT_MS - this.#waitedMs));
  }

  #leaveQueue(): void {
    const { queued } = this.#client;
    this.#account();
    queued.splice(queued.indexOf(this), 1);
    this.#request.report.isQueued = false;
    this.#turn?.resolve();
    this.#turn = undefined;
  }

  #leavePlace(): void {
    this.#account();
    clearTimeout(this.#waitTimer);
    clearTimeout(this.#longTimer);
    this.isLong = false;
    this.#client.running.delete(this);
  }

  /** Adds the time since the last change to the total of the state that it was in. */
  #account(): void {
    const elapsedMs = performance.now() - this.#changedMs;
    this.#changedMs += elapsedMs;
    if (this.#turn) this.#request.report.queuedMs += elapsedMs;
    else if (this.#waiters > 0) this.#waitedMs += elapsedMs;
    else if (this.#client.running.has(this)) this.#workedMs += elapsedMs;
  }
}
