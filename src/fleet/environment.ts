import type { Config } from '../config/types.ts';
import type { Matcher } from '../model/matchers.ts';
import type { MemoryBudget } from '../runtime/memory-budget.ts';
import type { Telemetry } from '../telemetry/metrics.ts';

/** What all the backends of one configuration share. */
export interface Environment extends Telemetry {
  readonly config: Config;
  readonly budget: MemoryBudget;
  /** Marks this gateway's own queries, should a backend send them back. */
  readonly hop: Matcher;
  /** Aborted when the gateway stops; ends background calls. */
  readonly signal: AbortSignal;
  readonly onStarved?: (backend: string) => void;
}
