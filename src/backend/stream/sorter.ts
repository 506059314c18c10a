import { LimitError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import {
  compareLabels,
  decodeLabels,
  formatLabels,
  type LabelOrder,
  type Labels,
} from '../../model/labels.ts';
import type { EncodedChunks } from '../../model/series.ts';
import { formatBytes } from '../../model/units.ts';
import { BackendError } from '../errors.ts';

/** A series from one backend. */
export interface BackendSeries {
  readonly labels: Labels;
  readonly chunks: EncodedChunks[];
  /** Tells apart the replicas that one backend stores; see `ExternalLabelFilter.variantOf`. */
  readonly variant: string;
  /** The same label set from the backend's other stored replicas. */
  otherVariants: BackendSeries[] | undefined;
  /** The memory that it holds, with its other variants. */
  bytes: number;
}

/**
 * Puts a backend's series into output order, each label set once.
 *
 * A backend sorts before it adds external labels: `m` precedes `m{a="1"}`, but `m{z="x"}` must
 * follow `m{a="1",z="x"}`. Only a series whose labels begin another's can move, and only to just
 * behind those others; so it is enough to hold series on a stack until a greater one comes.
 */
export class Sorter {
  /** Holds every series until `end`, for disorder that the stack cannot fix. It may be turned on midway. */
  sortAll: boolean;
  readonly #order: LabelOrder;
  readonly #maxSeriesBytes: number;
  readonly #onSorted: (series: BackendSeries) => void;
  #held: BackendSeries[] = [];
  #lastReleased: Labels | undefined;

  constructor(
    order: LabelOrder,
    sortAll: boolean,
    maxSeriesBytes: number,
    onSorted: (series: BackendSeries) => void,
  ) {
    this.#order = order;
    this.sortAll = sortAll;
    this.#maxSeriesBytes = maxSeriesBytes;
    this.#onSorted = onSorted;
  }

  /** `follows` saves a comparison: it is a label set known to sort before this series. */
  push(series: BackendSeries, follows?: Labels): void {
    this.#checkSize(series);
    if (this.sortAll) this.#held.push(series);
    else this.#stack(series, this.#order === compareLabels ? follows : undefined);
  }

  /**
   * Lets ascending series bypass the sorter: they come straight after `follows` and end at `last`.
   * If it returns true, all earlier series have been released, and the caller queues these next.
   */
  skipTo(last: Labels, follows: Labels): boolean {
    const held = this.#held;
    if (this.sortAll || this.#order !== compareLabels) return false;
    if (held.length !== 1 || held[0].labels !== follows) return false;
    this.#onSorted(held[0]);
    held.pop();
    this.#lastReleased = last;
    return true;
  }

  end(): void {
    if (this.sortAll) {
      const all = this.#held.sort((a, b) => this.#order(a.labels, b.labels));
      this.#held = [];
      for (const series of all) this.#stack(series);
    }
    for (const series of this.#held.splice(0).reverse()) this.#onSorted(series);
  }

  clear(): void {
    this.#held = [];
  }

  #stack(series: BackendSeries, follows?: Labels): void {
    const held = this.#held;
    let releasedAny = false;
    while (held.length > 0) {
      const top = held[held.length - 1];
      const order = top.labels === follows ? -1 : this.#order(top.labels, series.labels);
      if (order > 0) break;
      if (order === 0) {
        this.#join(top, series);
        return;
      }
      held.pop();
      this.#lastReleased = top.labels;
      this.#onSorted(top);
      releasedAny = true;
    }
    if (!releasedAny && this.#lastReleased && this.#order(this.#lastReleased, series.labels) >= 0) {
      throw new BackendError('order', `sent ${describe(series)} out of order`);
    }
    held.push(series);
  }

  #join(first: BackendSeries, more: BackendSeries): void {
    const same = [first, ...(first.otherVariants ?? [])].find(
      ({ variant }) => variant === more.variant,
    );
    if (same) for (const chunk of more.chunks) same.chunks.push(chunk);
    else first.otherVariants = [...(first.otherVariants ?? []), more];
    first.bytes += more.bytes;
    this.#checkSize(first);
  }

  #checkSize(series: BackendSeries): void {
    if (series.bytes <= this.#maxSeriesBytes) return;
    const allowed = formatBytes(this.#maxSeriesBytes);
    throw new LimitError('series_bytes', `${describe(series)} is over the ${allowed} allowed`);
  }
}

function describe({ labels }: BackendSeries): string {
  return `the series ${shorten(formatLabels(decodeLabels(labels)), 300)}`;
}
