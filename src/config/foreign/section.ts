export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A mapping in another program's file. It tracks what is taken, so that nothing is lost silently. */
export class Section {
  readonly path: string;
  readonly #values: Record<string, unknown>;
  readonly #taken = new Set<string>();
  readonly #children: Section[] = [];

  constructor(value: unknown, path = '') {
    this.#values = isMapping(value) ? value : {};
    this.path = path;
  }

  get keys(): string[] {
    return Object.keys(this.#values).filter((key) => this.#values[key] !== null);
  }

  /** Takes keys that need neither an equivalent nor a mention. */
  skip(...keys: string[]): void {
    for (const key of keys) this.#taken.add(key);
  }

  text(key: string): string | undefined {
    const value = this.#values[key];
    if (typeof value !== 'string') return undefined;
    this.skip(key);
    return value || undefined;
  }

  /** `true` or nothing, so that a default is not written out. */
  flag(key: string): true | undefined {
    return /^(true|yes|on)$/i.test(this.text(key) ?? '') || undefined;
  }

  texts(key: string): string[] {
    const items = [this.#values[key] ?? []].flat();
    if (!items.every((item) => typeof item === 'string')) return [];
    this.skip(key);
    return items;
  }

  /** The mapping of names to text under a key, such as `labels`. */
  pairs(key: string): [name: string, value: string][] {
    const section = this.section(key);
    return section.keys.flatMap((name) => {
      const value = section.text(name);
      return value === undefined ? [] : [[name, value]];
    });
  }

  section(key: string): Section {
    return this.#child(key, this.#values[key], this.#pathTo(key));
  }

  sections(key: string): Section[] {
    const items = [this.#values[key]].flat().filter(isMapping);
    return items.map((item, i) => this.#child(key, item, `${this.#pathTo(key)}[${i}]`));
  }

  /** The paths of the keys that nothing has taken, here and below. */
  leftOver(): string[] {
    return [
      ...this.keys.filter((key) => !this.#taken.has(key)).map((key) => this.#pathTo(key)),
      ...this.#children.flatMap((child) => child.leftOver()),
    ];
  }

  #child(key: string, value: unknown, path: string): Section {
    const child = new Section(value, path);
    if (isMapping(value)) this.skip(key);
    this.#children.push(child);
    return child;
  }

  #pathTo(key: string): string {
    // With a colon or a space out of place, a secret can end up in a key.
    return `${this.path}${this.path && '.'}${key.replace(/[^\w-].*/s, '…')}`;
  }
}
