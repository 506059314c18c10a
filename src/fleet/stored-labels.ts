import { type ApiOptions, type HttpClient, stringsOf } from '../backend/client/http-client.ts';
import { isMissingRoute, type StoredLabels, valuesRoute } from './identity.ts';

/** A recent call reaches this far behind the last one, for late samples and for clock skew. */
const OVERLAP_MS = 3_600_000;
const FULL_EVERY_MS = 900_000;
/** After a call over all time, the next waits this many times as long as that call took. */
const BACKOFF_FACTOR = 100;
const BACKOFF_FACTOR_AFTER_FAILURE = 10;
const MAX_SEEN_VALUES = 1000;

/**
 * Keeps up with the labels that one backend stores. A label call over all time opens every block
 * of a store, so most calls cover only recent data, and add to what is known. Calls over all time
 * find backfilled values, and forget those that retention has removed.
 */
export class StoredLabelsFetcher {
  readonly #client: HttpClient;
  /** The watched names of the last call over all time that worked. */
  #coveredNames = '';
  #fullDueMs = -Infinity;
  #backoffUntilMs = -Infinity;
  /** When the last call that worked began, by the wall clock. */
  #fetchedAtMs = 0;

  constructor(client: HttpClient) {
    this.#client = client;
  }

  /** Covers all time if wanted or due, unless the back-off after such a call still runs. Never rejects. */
  async fetch(
    watchedNames: readonly string[],
    known: StoredLabels | undefined,
    wantsAllTime: boolean,
    options: ApiOptions,
  ): Promise<StoredLabels | undefined> {
    const names = [...new Set(watchedNames)].sort();
    const [startedMs, startedAtMs] = [performance.now(), Date.now()];
    if (this.#coveredNames && this.#coveredNames !== names.join()) {
      this.#coveredNames = '';
      this.#fullDueMs = this.#backoffUntilMs = -Infinity;
    }
    const isDue = wantsAllTime || !known?.names || startedMs >= this.#fullDueMs;
    const isFull = isDue && startedMs >= this.#backoffUntilMs;
    if (!isFull && !known?.names) return known;
    const sinceMs = (this.#fetchedAtMs || startedAtMs) - OVERLAP_MS;
    const search = isFull ? '' : `?start=${Math.floor(sinceMs / 1000)}`;
    const backOff = (factor: number): void => {
      const nowMs = performance.now();
      if (isFull)
        this.#backoffUntilMs = nowMs + Math.min(factor * (nowMs - startedMs), FULL_EVERY_MS);
    };
    try {
      const stored = await this.#call(names, search, isFull ? undefined : known, options);
      this.#fetchedAtMs = startedAtMs;
      if (isFull) {
        this.#coveredNames = names.join();
        this.#fullDueMs = startedMs + FULL_EVERY_MS;
      }
      backOff(BACKOFF_FACTOR);
      return stored;
    } catch (error) {
      backOff(BACKOFF_FACTOR_AFTER_FAILURE);
      // What is known stays: an ingress answers 404 while the server behind it is down.
      return known ?? (isMissingRoute(error) ? { values: new Map() } : undefined);
    }
  }

  async #call(
    watchedNames: readonly string[],
    search: string,
    base: StoredLabels | undefined,
    options: ApiOptions,
  ): Promise<StoredLabels> {
    const list = async (route: string): Promise<string[]> =>
      stringsOf(await this.#client.api(route + search, options));
    const found = await list('labels');
    const values = new Map(base?.values);
    for (const name of watchedNames.filter((each) => found.includes(each)))
      values.set(name, new Set([...(values.get(name) ?? []), ...(await list(valuesRoute(name)))]));
    return { names: new Set([...(base?.names ?? []), ...found]), values };
  }
}

/** The values that one backend's series are stored with, for external and replica label names. */
export class StoredValues {
  /** What its label API lists. */
  listed: StoredLabels | undefined;
  /** What reads have found, which a label API may not list. */
  readonly seen = new Map<string, Set<string>>();
  readonly #onSeen: () => void;

  constructor(onSeen: () => void) {
    this.#onSeen = onSeen;
  }

  of(name: string): string[] {
    const values = [...(this.listed?.values.get(name) ?? []), ...(this.seen.get(name) ?? [])];
    return values.filter((value) => value !== '');
  }

  /** '' stands for series that lack the label. Once too many values were seen, every value counts. */
  has(name: string, value: string): boolean {
    const seen = this.seen.get(name);
    if (seen && (seen.has(value) || seen.size >= MAX_SEEN_VALUES)) return true;
    return this.listed?.values.get(name)?.has(value) ?? false;
  }

  add(name: string, value: string): void {
    const seen = this.seen.get(name) ?? new Set();
    if (seen.size >= MAX_SEEN_VALUES || seen.has(value)) return;
    this.seen.set(name, seen.add(value));
    this.#onSeen();
  }
}
