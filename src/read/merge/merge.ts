import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { SeriesStream } from '../../model/series.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import type { SeriesOrBlock } from '../../wasm/series-block.ts';
import type { FanOut } from '../fanout/fan-out.ts';
import type { RequestContext } from '../request.ts';
import { type Input, type MergedReplica, MergeInputs, type StreamsReply } from './inputs.ts';

/** A series takes two steps: it is merged, and then it is taken. */
const BATCH_STEPS = 512;
const BATCH_SAMPLES = 8000;
/** Series that are held back or overruled take time without adding samples. */
const BATCH_MS = 2;
/** After this long on the processor, a read lets the scheduler run the others. */
const SLICE_MS = 1;

/** Makes the output of a merge from the replicas' copies of each series. */
export interface Merger {
  /** Is told which replicas are live, at first and after each failure. */
  reset(replicas: readonly MergedReplica[], anyMerged: boolean): void;
  /**
   * Merges the series at the head of `inputs`, and perhaps more that sort before `limit`. Returns how
   * many. After 0 the series comes up again, as when a corrupt copy has failed its replica.
   */
  merge(labels: Labels, inputs: readonly Input[], limit: Labels | undefined): number;
  /** Adds the next item that may go out to `batch`, if it has any left. False if there is none yet. */
  take(batch: SeriesOrBlock[]): boolean;
  /** Is called after the last series. Says whether there is more to take. */
  finish(): boolean;
}

/** The k-way merge: a series is merged once every live replica has shown that it has no lesser one. */
export async function* merge(
  fanOut: FanOut<StreamsReply>,
  merger: Merger,
  order: LabelOrder,
  { signal, report: { stats } }: RequestContext,
  filter?: (labels: Labels) => boolean,
): SeriesStream<SeriesOrBlock> {
  const inputs = new MergeInputs(order);

  /** Works on what is at hand, without promises, for a bounded time. */
  const fill = (batch: SeriesOrBlock[]): 'more' | 'waiting' | 'done' => {
    const samplesAtEnd = stats.samples + BATCH_SAMPLES;
    const endMs = performance.now() + BATCH_MS;
    for (let step = 1; step <= BATCH_STEPS && stats.samples < samplesAtEnd; step++) {
      if (step % 4 === 0 && performance.now() > endMs) break;
      if (merger.take(batch)) continue;
      if (fanOut.needsReview) {
        const replicas = fanOut.review(inputs.anyConsumed);
        merger.reset(replicas, inputs.anyConsumed);
        inputs.reset(replicas);
      }
      const isReady = inputs.advance();
      if (fanOut.needsReview) continue;
      if (!isReady) return 'waiting';
      const next = inputs.pop();
      if (!next && !merger.finish()) return 'done';
      if (!next) continue;
      const { labels, items } = next;
      inputs.consume(
        filter?.(labels) === false ? 1 : merger.merge(labels, items, inputs.nextLabels),
      );
    }
    return 'more';
  };

  for (let sliceStartMs = performance.now(); ; ) {
    signal.throwIfAborted();
    const batch: SeriesOrBlock[] = [];
    const state = fill(batch);
    if (batch.length > 0) yield batch;
    if (state === 'done') return;
    // Streams may have moved on while a batch was being sent, so only an empty one means "wait".
    if (batch.length === 0 && state === 'waiting') await fanOut.wait();
    else if (performance.now() - sliceStartMs > SLICE_MS) await yieldToScheduler();
    else continue;
    sliceStartMs = performance.now();
  }
}
