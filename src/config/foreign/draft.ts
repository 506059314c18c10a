import { resolve } from 'node:path';

/** Part of a configuration as it will be written. Unset and empty values are left out. */
export type Keys = Record<string, unknown>;

/** Stands where the user has to fill something in. */
export const PLACEHOLDER = 'replace-me';

/** What a translation needs beside the keys: notes for the user, and placeholders for secrets. */
export class Draft {
  readonly notes: string[] = [];
  readonly #folder: string;
  /** By the secret, so that replicas with one password share one variable. */
  readonly #variables = new Map<string, string>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  get variables(): string[] {
    return [...new Set(this.#variables.values())];
  }

  /** Absolute, as the new file may be saved in another folder. */
  path(typed: string | undefined): string | undefined {
    return typed && resolve(this.#folder, typed);
  }

  /** A reference to an environment variable. Its default lets the file load before that is set. */
  secret(value: string | undefined, purpose: string): string | undefined {
    if (value === undefined) return undefined;
    const name =
      this.#variables.get(value) ??
      /^\$\{([A-Za-z_]\w*)\}$/.exec(value)?.[1] ??
      this.#name(purpose);
    this.#variables.set(value, name);
    return `\${${name}:-${PLACEHOLDER}}`;
  }

  #name(purpose: string): string {
    const base = `PROMWEAVE_${purpose.toUpperCase().replace(/\W+/g, '_')}`;
    const taken = new Set(this.#variables.values());
    let name = base;
    for (let i = 2; taken.has(name); i++) name = `${base}_${i}`;
    return name;
  }
}

/** Group names must differ. */
export function withUniqueNames(groups: readonly Keys[]): Keys[] {
  const taken = new Set<unknown>();
  return groups.map((group) => {
    let { name } = group;
    for (let i = 2; taken.has(name); i++) name = `${group.name}-${i}`;
    taken.add(name);
    return { ...group, name };
  });
}
