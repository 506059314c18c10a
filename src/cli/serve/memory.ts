import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import type { Config } from '../../config/types.ts';

const MIB = 1024 * 1024;
/** What a busy process takes beside what its reads hold. */
const PROCESS_BYTES = 192 * MIB;
const MIN_BUDGET_BYTES = 16 * MIB;
const HEAP_SHARE = 0.6;
const UNCONFINED_BUDGET_BYTES = 1024 * MIB;
/** The Node process that watches the reader, and what the reader takes beside its Go heap. */
const READER_OVERHEAD_BYTES = 64 * MIB;
const GO_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** The reader of `--query.prometheus`, which shares the container and inherits the environment. */
export interface ReaderEnvironment {
  readonly GOMEMLIMIT?: string;
}

/** One worker's share of `limits.memory`. */
export function memoryShare(
  config: Config,
  workers: number,
  containerBytes = process.constrainedMemory(),
  reader?: ReaderEnvironment,
): number {
  const { memory } = config.limits;
  if (memory !== undefined) return Math.floor(memory / workers);
  // Short series are mostly objects, and V8 ends a process whose heap is full.
  const heapBytes = HEAP_SHARE * getHeapStatistics().heap_size_limit;
  return Math.floor(Math.min(defaultBudget(workers, containerBytes, reader) / workers, heapBytes));
}

function defaultBudget(
  workers: number,
  containerBytes: number | undefined,
  reader?: ReaderEnvironment,
): number {
  if (!containerBytes || containerBytes > totalmem())
    return Math.min(UNCONFINED_BUDGET_BYTES, totalmem() / 4);
  const processes = workers > 1 ? workers + 1 : 1;
  const taken = processes * PROCESS_BYTES + (reader ? readerBytes(reader, containerBytes) : 0);
  // A third: under overload, sockets, garbage and a fragmented heap take twice what reads hold.
  return Math.max(MIN_BUDGET_BYTES * workers, (containerBytes - taken) / 3);
}

function goLimitOf({ GOMEMLIMIT = '' }: ReaderEnvironment): number | undefined {
  const [, count, unit = 'B'] = /^(\d+)(B|[KMGT]iB)?$/.exec(GOMEMLIMIT) ?? [];
  return count ? Number(count) * 1024 ** GO_UNITS.indexOf(unit) : undefined;
}

function readerBytes(env: ReaderEnvironment, containerBytes: number): number {
  return (goLimitOf(env) ?? containerBytes / 2) + READER_OVERHEAD_BYTES;
}

/** With rules, the reader and the ruler each get half of what the reader would have had. */
export function halvedEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const bytes = goLimitOf(env);
  return bytes ? { ...env, GOMEMLIMIT: String(Math.floor(bytes / 2)) } : env;
}

/** The reader's environment. Without a limit of its own it gets half of the container, as the budget assumes. */
export function readerEnvironment(
  env: NodeJS.ProcessEnv,
  containerBytes = process.constrainedMemory(),
): NodeJS.ProcessEnv {
  if (env.GOMEMLIMIT || !containerBytes || containerBytes > totalmem()) return env;
  return { ...env, GOMEMLIMIT: String(Math.floor(containerBytes / 2)) };
}
