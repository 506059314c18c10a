import type { LabelOrder } from '../../model/labels.ts';
import type { ReadStats } from '../../telemetry/read-stats.ts';
import type { SeriesOrBlock } from '../../wasm/series-block.ts';
import type { FanOut } from '../fanout/fan-out.ts';
import type { BatchSource, FillResult } from './batches.ts';
import { BlockMerger } from './block-merger.ts';
import { MergeInputs } from './merge-inputs.ts';
import { SeriesMerger, type SeriesMergerOptions } from './series-merger.ts';

const BATCH_SERIES = 256;
const BATCH_SAMPLES = 8000;
/** Series that are overruled, or judged by a long `up`, take time without adding samples. */
const BATCH_MS = 2;

export interface MergeOptions extends SeriesMergerOptions {
  readonly order: LabelOrder;
  readonly stats: ReadStats;
  /** Is told how many series each block that goes out has. If unset, no blocks go out. */
  readonly onBlock: ((seriesCount: number) => void) | undefined;
}

/**
 * The k-way merge: a series goes out once every live replica has shown that it has no lesser one.
 * `MergeInputs` finds that series, and `BlockMerger` or else `SeriesMerger` makes the output.
 */
export class Merge implements BatchSource<SeriesOrBlock> {
  readonly #fanOut: FanOut;
  readonly #options: MergeOptions;
  readonly #inputs: MergeInputs;
  readonly #seriesMerger: SeriesMerger;
  readonly #blockMerger: BlockMerger | undefined;

  constructor(fanOut: FanOut, options: MergeOptions) {
    const { order, deduplicator, onBlock } = options;
    this.#fanOut = fanOut;
    this.#options = options;
    this.#inputs = new MergeInputs(order);
    this.#seriesMerger = new SeriesMerger(options);
    this.#blockMerger =
      deduplicator && onBlock && new BlockMerger(deduplicator, this.#seriesMerger);
  }

  get pendingLookup(): Promise<void> | undefined {
    return this.#seriesMerger.pendingLookup;
  }

  waitForData(): Promise<void> {
    return this.#fanOut.wait();
  }

  fill(batch: SeriesOrBlock[]): FillResult {
    const { stats, onBlock } = this.#options;
    const inputs = this.#inputs;
    this.#seriesMerger.pendingLookup = undefined;
    const samplesAtEnd = stats.samples + BATCH_SAMPLES;
    const endMs = performance.now() + BATCH_MS;
    for (let count = 0; count < BATCH_SERIES && stats.samples < samplesAtEnd; count++) {
      if (this.pendingLookup) break;
      if (this.#fanOut.needsReview) this.#reviewReplicas();
      const isReady = inputs.advance();
      if (this.#fanOut.needsReview) continue;
      if (!isReady) return 'starved';
      const next = inputs.pop();
      if (!next) return 'done';
      const block = this.#blockMerger?.merge(next.items, inputs.nextLabels);
      if (block) {
        onBlock?.(block.length);
        batch.push(block);
        inputs.consume(block.length, block.labelsAt(block.length - 1));
        continue;
      }
      const outcome = this.#seriesMerger.merge(next.labels, next.items, batch);
      this.#blockMerger?.record(outcome);
      if (outcome !== 'retry') inputs.consume(1, next.labels);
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
