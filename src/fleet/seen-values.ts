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
