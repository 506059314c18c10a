import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import type { Config } from '../../config/types.ts';

const MIB = 1024 * 1024;
/** What a busy process takes beside what its reads hold. */
const PROCESS_BYTES = 192 * MIB;
const MIN_BUDGET_BYTES = 16 * MIB;
const HEAP_SHARE = 0.6;
const UNCONFINED_BUDGET_BYTES = 1024 * MIB;

/** One worker's share of `limits.memory`. */
export function memoryShare(
  config: Config,
  workers: number,
  containerBytes = process.constrainedMemory(),
): number {
  const { memory } = config.limits;
  if (memory !== undefined) return Math.floor(memory / workers);
  // Short series are mostly objects, and V8 ends a process whose heap is full.
  const heapBytes = HEAP_SHARE * getHeapStatistics().heap_size_limit;
  return Math.floor(Math.min(defaultBudget(workers, containerBytes) / workers, heapBytes));
}

function defaultBudget(workers: number, containerBytes: number | undefined): number {
  if (!containerBytes || containerBytes > totalmem())
    return Math.min(UNCONFINED_BUDGET_BYTES, totalmem() / 4);
  const processes = workers > 1 ? workers + 1 : 1;
  // A third: under overload, sockets, garbage and a fragmented heap take twice what reads hold.
  return Math.max(MIN_BUDGET_BYTES * workers, (containerBytes - processes * PROCESS_BYTES) / 3);
}
