import type { LabelOrder, Labels } from '../../model/labels.ts';

export interface Front<Item> {
  readonly labels: Labels;
  readonly items: Item[];
}

/** A priority queue of label sets, in which the items that have the same label set are one entry. */
export class Frontier<Item> {
  readonly #order: LabelOrder;
  /** Descending, so that the least is popped. */
  readonly #fronts: Front<Item>[] = [];

  constructor(order: LabelOrder) {
    this.#order = order;
  }

  get least(): Labels | undefined {
    return this.#fronts.at(-1)?.labels;
  }

  add(labels: Labels, item: Item): void {
    const fronts = this.#fronts;
    const least = fronts.at(-1);
    // Replicas mostly have the same series, and native code tells equal bytes fastest.
    if (least?.labels.length === labels.length && Buffer.compare(least.labels, labels) === 0) {
      least.items.push(item);
      return;
    }
    let low = 0;
    for (let high = fronts.length; low < high; ) {
      const middle = (low + high) >> 1;
      const order = this.#order(labels, fronts[middle].labels);
      if (order === 0) {
        fronts[middle].items.push(item);
        return;
      }
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    const front = { labels, items: [item] };
    if (low === fronts.length) fronts.push(front);
    else fronts.splice(low, 0, front);
  }

  pop(): Front<Item> | undefined {
    return this.#fronts.pop();
  }

  clear(): void {
    this.#fronts.length = 0;
  }
}
