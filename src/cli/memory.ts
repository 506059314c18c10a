import { totalmem } from 'node:os';
import type { Config } from '../model/config.ts';

const MIB = 1024 * 1024;
/** What a process takes before any read buffers anything. */
const PROCESS_BYTES = 128 * MIB;
const MIN_BUDGET_BYTES = 16 * MIB;
const UNCONFINED_BUDGET_BYTES = 1024 * MIB;

/** One worker's share of `limits.memory`. */
export function memoryShare(
  config: Config,
  workers: number,
  containerBytes = process.constrainedMemory(),
): number {
  return Math.floor((config.limits.memory ?? defaultBudget(workers, containerBytes)) / workers);
}

function defaultBudget(workers: number, containerBytes: number | undefined): number {
  if (!containerBytes || containerBytes > totalmem())
    return Math.min(UNCONFINED_BUDGET_BYTES, totalmem() / 4);
  const processes = workers > 1 ? workers + 1 : 1;
  // Half, because what reads let go of stays in memory until it is collected.
  return Math.max(MIN_BUDGET_BYTES * workers, (containerBytes - processes * PROCESS_BYTES) / 2);
}
