import { decodeLabels, formatLabels, type Labels } from '../../model/labels.ts';
import { firstFrom, type SampleIndexes, type Samples } from '../../model/samples.ts';

/** The buckets of one histogram arrive close together, so only the latest choices are kept. */
const MAX_BYTES = 1024 * 1024;
const ENTRY_BYTES = 128;
const STRETCH_BYTES = 64;

/** Successive values of one copy. */
interface Stretch {
  readonly copy: number;
  readonly startMs: number;
  endMs: number;
}

/**
 * Makes the buckets of a classic histogram switch replica together. Where a counter switches depends
 * on its values, so buckets that chose alone could mix two replicas' scrapes in one quantile.
 * `le="+Inf"` sorts first and rises whenever any bucket does, so a choice that is safe for it is
 * safe for all, and the others repeat it.
 */
export class BucketChoices {
  readonly #hold: (bytes: number) => void;
  readonly #choices = new Map<string, Stretch[]>();
  #bytes = 0;

  /** `hold` hears of the memory that the choices take and give back. */
  constructor(hold: (bytes: number) => void) {
    this.#hold = hold;
  }

  /** Gives what `choose` gives, or the same choice as was made for this histogram's `+Inf`. */
  share(
    labels: Labels,
    samples: Samples,
    copies: readonly SampleIndexes[],
    choose: () => SampleIndexes,
  ): SampleIndexes {
    const { times } = samples;
    const others = decodeLabels(labels);
    const bound = others.get('le');
    if (bound === undefined) return choose();
    others.delete('le');
    // A bucket that was scraped at other times than the rest has to choose for itself.
    const scraped = copies.map((own) => [own.length, times[own[0]], times[own[own.length - 1]]]);
    const key = `${formatLabels(others)}${scraped}`;
    const stretches = this.#choices.get(key);
    if (stretches) return valuesIn(stretches, times, copies);
    const chosen = choose();
    if (bound === '+Inf') this.#remember(key, stretchesOf(chosen, times, copies));
    return chosen;
  }

  #remember(key: string, stretches: Stretch[]): void {
    for (const [oldKey, old] of this.#choices) {
      if (this.#bytes <= MAX_BYTES) break;
      this.#choices.delete(oldKey);
      this.#account(-sizeOf(oldKey, old));
    }
    this.#account(sizeOf(key, stretches));
    this.#choices.set(key, stretches);
  }

  #account(bytes: number): void {
    this.#hold(bytes);
    this.#bytes += bytes;
  }
}

function sizeOf(key: string, stretches: readonly Stretch[]): number {
  return ENTRY_BYTES + 2 * key.length + STRETCH_BYTES * stretches.length;
}

function stretchesOf(
  chosen: SampleIndexes,
  times: Float64Array,
  copies: readonly SampleIndexes[],
): Stretch[] {
  const stretches: Stretch[] = [];
  let position = 0;
  for (const at of chosen) {
    const last = stretches.at(-1);
    if (last && copies[last.copy][++position] === at) last.endMs = times[at];
    else {
      const copy = copies.findIndex((own) => own[firstFrom(times, own, times[at])] === at);
      position = firstFrom(times, copies[copy], times[at]);
      stretches.push({ copy, startMs: times[at], endMs: times[at] });
    }
  }
  return stretches;
}

function valuesIn(
  stretches: readonly Stretch[],
  times: Float64Array,
  copies: readonly SampleIndexes[],
): SampleIndexes {
  const values: number[] = [];
  for (const { copy, startMs, endMs } of stretches) {
    const own = copies[copy];
    for (let i = firstFrom(times, own, startMs); times[own[i]] <= endMs; i++) values.push(own[i]);
  }
  return Int32Array.from(values);
}
