import { type ApiOptions, type HttpClient, stringsOf } from '../backend/client/http-client.ts';
import { isMissingRoute, type StoredLabels, valuesRoute } from './identity.ts';

/** A recent call reaches this far behind the last one, for late samples and for clock skew. */
const OVERLAP_MS = 3_600_000;
const FULL_EVERY_MS = 900_000;
/** After a call over all time, the next waits this many times as long as that call took. */
const REST_FACTOR = 100;
const REST_FACTOR_AFTER_FAILURE = 10;

/**
 * Keeps up with the labels that one backend stores. A label call over all time opens every block
 * of a store, so most calls cover only recent data, and add to what is known. Calls over all time
 * find backfilled values, and forget those that retention has removed.
 */
export class StoredLabelsLearner {
  readonly #client: HttpClient;
  /** The watched names of the last call over all time that worked. */
  #coveredNames = '';
  #fullDueMs = -Infinity;
  #restUntilMs = -Infinity;
  /** When the last call that worked began, by the wall clock. */
  #learntAtMs = 0;

  constructor(client: HttpClient) {
    this.#client = client;
  }

  /** `thorough` covers all time, unless the store is resting from such a call. Never rejects. */
  async learn(
    watchedNames: readonly string[],
    known: StoredLabels | undefined,
    thorough: boolean,
    options: ApiOptions,
  ): Promise<StoredLabels | undefined> {
    const names = [...new Set(watchedNames)].sort();
    const [startedMs, startedAtMs] = [performance.now(), Date.now()];
    if (this.#coveredNames && this.#coveredNames !== names.join()) {
      this.#coveredNames = '';
      this.#fullDueMs = this.#restUntilMs = -Infinity;
    }
    const isDue = thorough || !known?.names || startedMs >= this.#fullDueMs;
    const isFull = isDue && startedMs >= this.#restUntilMs;
    if (!isFull && !known?.names) return known;
    const sinceMs = (this.#learntAtMs || startedAtMs) - OVERLAP_MS;
    const search = isFull ? '' : `?start=${Math.floor(sinceMs / 1000)}`;
    const rest = (factor: number): void => {
      const nowMs = performance.now();
      if (isFull) this.#restUntilMs = nowMs + Math.min(factor * (nowMs - startedMs), FULL_EVERY_MS);
    };
    try {
      const stored = await this.#call(names, search, isFull ? undefined : known, options);
      this.#learntAtMs = startedAtMs;
      if (isFull) {
        this.#coveredNames = names.join();
        this.#fullDueMs = startedMs + FULL_EVERY_MS;
      }
      rest(REST_FACTOR);
      return stored;
    } catch (error) {
      rest(REST_FACTOR_AFTER_FAILURE);
      // What is known stays: an ingress answers 404 while the server behind it is away.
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

const MAX_VALUES = 1000;

/** Own values of external and replica labels that reads have met, which a label API may not list. */
export class SeenValues {
  readonly #byName = new Map<string, Set<string>>();

  of(name: string): Iterable<string> {
    return this.#byName.get(name) ?? [];
  }

  /** Once a label has too many values to keep, every value counts as seen. */
  has(name: string, value: string): boolean {
    const seen = this.#byName.get(name);
    return seen !== undefined && (seen.has(value) || seen.size >= MAX_VALUES);
  }

  add(name: string, value: string): void {
    const seen = this.#byName.get(name) ?? new Set();
    if (seen.size < MAX_VALUES) this.#byName.set(name, seen.add(value));
  }

  clear(): void {
    this.#byName.clear();
  }
}
