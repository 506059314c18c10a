import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { MemoryBudget } from '../model/budget.ts';

const CHECK_EVERY_MS = 20;
/** What a busy process takes beside its budget. */
const PROCESS_BYTES = 128 * 1024 * 1024;
const MIN_GROWTH_BYTES = 16 * 1024 * 1024;
/** It rests for this many times as long as a collection took. */
const REST_FACTOR = 3;

function allocatedBytes(): number {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

let fullCollection: (() => void) | undefined;

function collect(): void {
  setFlagsFromString('--expose-gc');
  fullCollection ??= runInNewContext('gc') as () => void;
  fullCollection();
}

/**
 * What reads let go of stays resident until V8 collects it, and V8 knows nothing of the budget.
 * So this collects whenever the process has outgrown the budget, and does nothing before that.
 */
export function collectOverBudget(budget: MemoryBudget, signal: AbortSignal): void {
  let leastBytes = allocatedBytes();
  let restUntilMs = 0;
  const timer = setInterval(() => {
    const startMs = performance.now();
    if (startMs < restUntilMs || process.memoryUsage.rss() < PROCESS_BYTES + budget.limit) return;
    const bytes = allocatedBytes();
    leastBytes = Math.min(leastBytes, bytes);
    if (bytes - leastBytes < Math.max(MIN_GROWTH_BYTES, budget.limit / 8)) return;
    collect();
    leastBytes = allocatedBytes();
    restUntilMs = performance.now() + REST_FACTOR * (performance.now() - startMs);
  }, CHECK_EVERY_MS).unref();
  signal.addEventListener('abort', () => clearInterval(timer));
}
