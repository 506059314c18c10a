import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { MemoryBudget } from '../model/budget.ts';

const MIB = 1024 * 1024;
/** Objects and buffers made between two collections of the young generation. */
const YOUNG_BYTES = 8 * MIB;
/** The young generation grows no further than this, where V8 would let it take 32 MiB or more. */
const YOUNG_SPACE_BYTES = 8 * MIB;
/** Memory that no read holds and that is worth a full collection, at the least. */
const OLD_BYTES = 20 * MIB;
/** Unless garbage doubles, it rests for this many times as long as a full collection took. */
const REST_FACTOR = 5;

type Collect = (options?: { type: 'minor' }) => void;
let collect: Collect | undefined;

function collector(): Collect {
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as Collect;
  return collect;
}

interface Levels {
  readonly young: number;
  readonly youngSpace: number;
  readonly external: number;
  readonly unheld: number;
}

function measure(budget: MemoryBudget): Levels {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  const { space_used_size: young = 0, space_size: youngSpace = 0 } =
    getHeapSpaceStatistics().find((space) => space.space_name === 'new_space') ?? {};
  return { young, youngSpace, external, unheld: heap - young + external - budget.used };
}

let youngMayGrow: boolean | undefined;

/** Its size can be set only on Node's command line, but its growth at any time. */
export function letYoungGrow(mayGrow: boolean): void {
  if (mayGrow !== youngMayGrow) setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
  youngMayGrow = mayGrow;
}

/**
 * V8 knows nothing of the budget, and lets a hundred MiB of dead buffers pile up before it looks.
 * This collects as reads turn memory over, so that the process stays close to what they hold.
 */
export function collectWithTurnover(budget: MemoryBudget): void {
  // Buffers are freed in the background, so the level after a collection is the least seen since.
  let leastExternal = Infinity;
  let leastUnheld = Infinity;
  let restUntilMs = 0;
  let isDue = false;

  const look = (): void => {
    isDue = false;
    const { young, youngSpace, external, unheld } = measure(budget);
    letYoungGrow(youngSpace < YOUNG_SPACE_BYTES);
    leastExternal = Math.min(leastExternal, external);
    leastUnheld = Math.min(leastUnheld, unheld);
    const startMs = performance.now();
    const fullness = (unheld - leastUnheld) / Math.max(OLD_BYTES, budget.used / 4);
    if (fullness > (startMs < restUntilMs ? 2 : 1)) {
      collector()();
      leastUnheld = measure(budget).unheld;
      leastExternal = Infinity;
      restUntilMs = performance.now() + REST_FACTOR * (performance.now() - startMs);
    } else if (young + external - leastExternal > YOUNG_BYTES) {
      collector()({ type: 'minor' });
      leastExternal = Infinity;
    }
  };

  budget.onTurnover = () => {
    if (!isDue) setImmediate(look);
    isDue = true;
  };
}
