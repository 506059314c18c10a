import { collectAll, collectInSteps, collectYoung, letYoungGrow, measureHeap } from './heap.ts';
import type { MemoryBudget } from './memory-budget.ts';

const MIB = 1024 * 1024;
/** Objects and buffers made between two collections of the young generation. */
const YOUNG_BYTES = 8 * MIB;
/** The young generation grows no further than this, where V8 would let it take 32 MiB or more. */
const YOUNG_SPACE_BYTES = 8 * MIB;
/** Memory that no read holds and that is worth a full collection, at the least. */
const OLD_BYTES = 12 * MIB;
/** With this many times as much, it is worth stopping every read for. */
const URGENT_FACTOR = 4;

/**
 * V8 knows nothing of the budget, and lets a hundred MiB of dead buffers pile up before it looks.
 * This collects as reads turn memory over, so that the process stays close to what they hold.
 */
export function collectWithTurnover(budget: MemoryBudget): void {
  // V8 collects by itself too, so the level after a collection is the least seen since.
  let leastExternal = Infinity;
  let leastUnheld = Infinity;
  let isCollecting = false;
  let isDue = false;

  const measureUnheld = (): number => {
    const { old, external } = measureHeap();
    leastExternal = external;
    return old + external - budget.used;
  };

  const collected = (): void => {
    leastUnheld = measureUnheld();
    isCollecting = false;
  };

  const look = (): void => {
    isDue = false;
    const { young, youngSpace, external } = measureHeap();
    letYoungGrow(youngSpace < YOUNG_SPACE_BYTES);
    leastExternal = Math.min(leastExternal, external);
    if (young + external - leastExternal < YOUNG_BYTES) return;
    collectYoung();
    const unheld = measureUnheld();
    leastUnheld = Math.min(leastUnheld, unheld);
    const fullness = (unheld - leastUnheld) / Math.max(OLD_BYTES, budget.used / 8);
    if (fullness > URGENT_FACTOR) {
      collectAll();
      collected();
    } else if (fullness > 1 && !isCollecting) {
      isCollecting = true;
      collectInSteps().then(collected, collected);
    }
  };

  budget.onTurnover = () => {
    if (!isDue) setImmediate(look);
    isDue = true;
  };
}
