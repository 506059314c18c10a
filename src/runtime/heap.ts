// The few levers that V8 has for its garbage collector.
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { measureMemory, runInNewContext } from 'node:vm';

/** In bytes. */
export interface HeapLevels {
  readonly young: number;
  /** The room that the young generation takes, used or not. */
  readonly youngSpace: number;
  readonly old: number;
  /** Buffers. */
  readonly external: number;
}

type Collect = (options?: { type: 'minor' }) => void;
let collect: Collect | undefined;
let youngMayGrow: boolean | undefined;

function collector(): Collect {
  if (collect) return collect;
  setFlagsFromString('--expose-gc');
  // So that buffers are free, and are counted as free, when a collection returns.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  collect = runInNewContext('gc') as Collect;
  return collect;
}

export function measureHeap(): HeapLevels {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  const { space_used_size: young = 0, space_size: youngSpace = 0 } =
    getHeapSpaceStatistics().find((space) => space.space_name === 'new_space') ?? {};
  return { young, youngSpace, old: heap - young, external };
}

/** Its size can be set only on Node's command line, but its growth at any time. */
export function letYoungGrow(mayGrow: boolean): void {
  if (mayGrow !== youngMayGrow) setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
  youngMayGrow = mayGrow;
}

export function collectYoung(): void {
  collector()({ type: 'minor' });
}

/** Stops everything for tens of milliseconds. */
export function collectAll(): void {
  collector()();
}

/** Collects all while reads go on. Measuring memory is the one way to ask for that. */
export function collectInSteps(): Promise<unknown> {
  const { emitWarning } = process;
  // That the call is experimental is of no use to an operator, and no line of JSON.
  process.emitWarning = () => {};
  try {
    return measureMemory({ execution: 'eager' });
  } finally {
    process.emitWarning = emitWarning;
  }
}
