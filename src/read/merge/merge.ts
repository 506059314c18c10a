import type { LabelOrder } from '../../model/labels.ts';
import type { SeriesOrBlock } from '../../wasm/series-block.ts';
import type { FanOut } from '../fanout/fan-out.ts';
import type { BatchSource, FillResult } from './batches.ts';
import { MergeInputs } from './merge-inputs.ts';
import { SeriesMerger, type SeriesMergerOptions } from './series-merger.ts';

/** A series takes two steps: it is merged, and then it is taken. */
const BATCH_STEPS = 512;
const BATCH_SAMPLES = 8000;
/** Series that are held back or overruled take time without adding samples. */
const BATCH_MS = 2;

export interface MergeOptions extends SeriesMergerOptions {
  readonly order: LabelOrder;
  /** Whether successive series that need no change may go out as one block. */
  readonly inBlocks: boolean;
  /** Throws if the answer so far is over a limit. */
  readonly checkSize: () => void;
}

/**
 * The k-way merge: a series goes out once every live replica has shown that it has no lesser one.
 * `MergeInputs` finds that series, and `SeriesMerger` makes the output.
 */
export class Merge implements BatchSource<SeriesOrBlock> {
  readonly #fanOut: FanOut;
  readonly #options: MergeOptions;
  readonly #inputs: MergeInputs;
  readonly #seriesMerger: SeriesMerger;

  constructor(fanOut: FanOut, options: MergeOptions) {
    this.#fanOut = fanOut;
    this.#options = options;
    this.#inputs = new MergeInputs(options.order);
    this.#seriesMerger = new SeriesMerger(options);
  }

  waitForData(): Promise<void> {
    return this.#fanOut.wait();
  }

  fill(batch: SeriesOrBlock[]): FillResult {
    const { stats, inBlocks, checkSize } = this.#options;
    const inputs = this.#inputs;
    const merger = this.#seriesMerger;
    const samplesAtEnd = stats.samples + BATCH_SAMPLES;
    const endMs = performance.now() + BATCH_MS;
    for (let count = 0; count < BATCH_STEPS && stats.samples < samplesAtEnd; count++) {
      let outcome = merger.take(batch);
      if (!outcome) {
        if (this.#fanOut.needsReview) this.#reviewReplicas();
        const isReady = inputs.advance();
        if (this.#fanOut.needsReview) continue;
        if (!isReady) return 'starved';
        const next = inputs.pop();
        if (!next) {
          if (merger.finish()) continue;
          return 'done';
        }
        const block = inBlocks ? merger.mergeBlock(next.items, inputs.nextLabels) : undefined;
        outcome = block ? 'unchanged' : merger.merge(next.labels, next.items);
        if (block) inputs.consume(block.length, block.labelsAt(block.length - 1));
        else if (outcome !== 'retry') inputs.consume(1, next.labels);
      }
      checkSize();
      if (outcome !== 'unchanged' && performance.now() > endMs) break;
    }
    return 'more';
  }

  #reviewReplicas(): void {
    const replicas = this.#fanOut.review(this.#inputs.anyConsumed);
    this.#seriesMerger.reset(replicas);
    this.#inputs.reset(replicas);
  }
}
