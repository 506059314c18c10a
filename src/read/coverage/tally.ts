import type { Ranges } from '../../model/ranges.ts';
import { searchFirst } from '../../model/search.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Stretch } from './answer.ts';

const MAX_STRETCHES = 1000;
const MAX_EXAMPLES = 3;
const FIRST_RESOLUTION_MS = 1000;
const BYTES_PER_ENTRY = 400;

export interface Target {
  /** Targets are numbered from 0 within their set. */
  readonly id: number;
  /** Its `up` series, as a selector. */
  name(): string;
}

/** Takes bytes from the read's memory, or gives them back. It may throw to refuse. */
export type Hold = (bytes: number) => void;

/** A set of targets, at a bit each, with the names of the first few. */
export class Targets {
  readonly examples: string[] = [];
  readonly #hold: Hold;
  readonly #maxExamples: number;
  #bits = new Int32Array(0);

  constructor(hold: Hold, maxExamples = MAX_EXAMPLES) {
    this.#hold = hold;
    this.#maxExamples = maxExamples;
  }

  get size(): number {
    let size = 0;
    for (let word of this.#bits) for (; word !== 0; word &= word - 1) size++;
    return size;
  }

  add(target: Target): void {
    const [word, bit] = [target.id >> 5, 1 << (target.id & 31)];
    if (word >= this.#bits.length) this.#grow(2 * word + 1);
    if (this.#bits[word] & bit) return;
    this.#bits[word] |= bit;
    if (this.examples.length < this.#maxExamples) this.#addExample(target.name());
  }

  /** Takes in the targets of `other`, which is not to be used again. */
  absorb(other: Targets): void {
    const bits = other.#bits;
    if (bits.length > this.#bits.length) this.#grow(bits.length);
    for (let i = 0; i < bits.length; i++) this.#bits[i] |= bits[i];
    this.#hold(-bits.byteLength);
    for (const name of other.examples) {
      this.#hold(-name.length);
      if (this.examples.length < this.#maxExamples && !this.examples.includes(name))
        this.#addExample(name);
    }
  }

  #addExample(name: string): void {
    this.#hold(name.length);
    this.examples.push(name);
  }

  #grow(words: number): void {
    this.#hold(4 * words - this.#bits.byteLength);
    const bits = new Int32Array(words);
    bits.set(this.#bits);
    this.#bits = bits;
  }
}

interface Entry {
  startMs: number;
  endMs: number;
  readonly targets: Targets;
}

/** Stretches of time merged over targets. Once they are too many, the closest are joined. */
export class Tally {
  /** Stretches up to this far apart are one. */
  resolutionMs = 0;
  readonly #within: TimeRange;
  readonly #hold: Hold;
  #entries: Entry[] = [];
  /** Where to look first, as a target's ranges come in order. */
  #next = 0;

  constructor(within: TimeRange, hold: Hold) {
    this.#within = within;
    this.#hold = hold;
  }

  get ranges(): Ranges {
    return this.#entries;
  }

  get stretches(): Stretch[] {
    return this.#entries.map(({ startMs, endMs, targets }) => ({
      start: Math.round(startMs) / 1000,
      end: Math.round(endMs) / 1000,
      targets: targets.size,
      examples: targets.examples,
    }));
  }

  /** Says whether any of the ranges lies within the tally's own. */
  add(ranges: Ranges, target?: Target): boolean {
    let isAdded = false;
    for (const range of ranges) {
      const startMs = Math.max(range.startMs, this.#within.startMs);
      const endMs = Math.min(range.endMs, this.#within.endMs);
      if (startMs >= this.#within.endMs || endMs <= this.#within.startMs) continue;
      const { targets } = this.#cover(startMs, endMs);
      if (target) targets.add(target);
      while (this.#entries.length > MAX_STRETCHES) this.#coarsen();
      isAdded = true;
    }
    return isAdded;
  }

  #cover(startMs: number, endMs: number): Entry {
    const entries = this.#entries;
    const reachMs = this.resolutionMs;
    let at = this.#next;
    const isNext =
      at < entries.length &&
      entries[at].endMs + reachMs >= startMs &&
      (at === 0 || entries[at - 1].endMs + reachMs < startMs);
    if (!isNext) at = searchFirst(entries.length, (i) => entries[i].endMs + reachMs >= startMs);
    this.#next = at + 1;
    const isReached = (i: number): boolean =>
      i < entries.length && entries[i].startMs - reachMs <= endMs;
    if (!isReached(at)) {
      this.#hold(BYTES_PER_ENTRY);
      entries.splice(at, 0, { startMs, endMs, targets: new Targets(this.#hold) });
      return entries[at];
    }
    const entry = entries[at];
    entry.startMs = Math.min(entry.startMs, startMs);
    entry.endMs = Math.max(entry.endMs, endMs);
    let next = at + 1;
    for (; isReached(next); next++) this.#join(entry, entries[next]);
    if (next > at + 1) entries.splice(at + 1, next - at - 1);
    return entry;
  }

  #coarsen(): void {
    this.resolutionMs = 2 * this.resolutionMs || FIRST_RESOLUTION_MS;
    const kept: Entry[] = [];
    for (const entry of this.#entries) {
      const last = kept.at(-1);
      if (last && entry.startMs - last.endMs <= this.resolutionMs) this.#join(last, entry);
      else kept.push(entry);
    }
    this.#entries = kept;
  }

  #join(entry: Entry, later: Entry): void {
    entry.endMs = Math.max(entry.endMs, later.endMs);
    entry.targets.absorb(later.targets);
    this.#hold(-BYTES_PER_ENTRY);
  }
}
