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

const TIMEOUTS_MS = {
  /** One call of a JSON route, to identify a backend or to test `query_url`. */
  apiCall: 5000,
  /** The read that tests whether a replica works, after it has failed a read. */
  probe: 5000,
  /** How long reads wait for a new backend's labels, while no replica set seems to be missing. */
  firstContact: 5000,
  /** How long a request waits for a backend's read slot, when there is no memory to free one. */
  readSlot: 5000,
};

/** A longer `timeouts.straggler` marks the backends as slow, and extends these. A shorter one does not cut them. */
export function timeoutMsOf(wait: keyof typeof TIMEOUTS_MS, config: Config): number {
  return Math.max(TIMEOUTS_MS[wait], config.timeouts.straggler);
}
