import { decodeLabels, formatLabels, type Labels, labelValue } from '../../model/labels.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import { type Stretch, stretchesOf, valuesIn } from './stretches.ts';

/** Room for some 25,000 histograms between one bucket of theirs and the next. The oldest go first. */
const MAX_BYTES = 16 * 1024 * 1024;
const ENTRY_BYTES = 128;
const STRETCH_BYTES = 48;

/**
 * Makes the buckets of a classic histogram switch replica together. Where a counter switches depends
 * on its values, so buckets that chose alone could mix two replicas' scrapes in one quantile.
 * `le="+Inf"` sorts first and rises whenever any bucket does, so a choice that is safe for it is
 * safe for all, and the others repeat it.
 */
export class BucketChoices {
  readonly #charge: (bytes: number) => void;
  readonly #choices = new Map<string, Stretch[]>();
  #bytes = 0;

  /** `charge` is called with the memory that the choices take and give back. */
  constructor(charge: (bytes: number) => void) {
    this.#charge = charge;
  }

  /** Gives what `choose` gives, or the same choice as was made for this histogram's `+Inf`. */
  share(
    labels: Labels,
    samples: Samples,
    copies: readonly SampleIndexes[],
    choose: () => SampleIndexes,
  ): SampleIndexes {
    const { times } = samples;
    const bound = labelValue(labels, 'le');
    if (bound === '') return choose();
    const others = decodeLabels(labels);
    others.delete('le');
    // A bucket that was scraped at other times than the rest has to choose for itself.
    const scraped = copies.map((own) => [own.length, times[own[0]], times[own[own.length - 1]]]);
    const key = `${formatLabels(others)}${scraped}`;
    const stretches = this.#choices.get(key);
    if (stretches) return valuesIn(stretches, copies);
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
    this.#charge(bytes);
    this.#bytes += bytes;
  }
}

function sizeOf(key: string, stretches: readonly Stretch[]): number {
  return ENTRY_BYTES + key.length + STRETCH_BYTES * stretches.length;
}
