import type { SeriesStream } from '../../model/series.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';

/** After this long on the processor, a read lets the scheduler run the others. */
const SLICE_MS = 1;

/** Why a batch ended: there is more to merge, a backend has sent nothing further yet, or all is merged. */
export type FillResult = 'more' | 'starved' | 'done';

export interface BatchSource<Item> {
  /** Adds what is at hand to `batch`, up to a bounded amount of work. */
  fill(batch: Item[]): FillResult;
  waitForData(): Promise<void>;
}

/** Drives a synchronous merge: yields its batches, waits when it must, and shares the processor. */
export async function* batchesOf<Item>(
  source: BatchSource<Item>,
  signal: AbortSignal,
): SeriesStream<Item> {
  let sliceStartMs = performance.now();
  for (;;) {
    signal.throwIfAborted();
    const batch: Item[] = [];
    const state = source.fill(batch);
    if (batch.length > 0) yield batch;
    if (state === 'done') return;
    // Streams may have moved on while a batch was being sent, so only an empty one means "wait".
    if (batch.length === 0 && state === 'starved') await source.waitForData();
    else if (performance.now() - sliceStartMs > SLICE_MS) await yieldToScheduler();
    else continue;
    sliceStartMs = performance.now();
  }
}
