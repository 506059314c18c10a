import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from '../fleet.ts';
import { tryQueryUrl } from './query-url.ts';
import { TestReads } from './test-reads.ts';
import type { Warning } from './warning.ts';
import { findWarnings } from './warnings.ts';

const LOOK_EVERY_MS = 1000;

/** Reports all the warnings that hold whenever they change, until the gateway stops. */
export async function watchWarnings(
  gateway: { readonly fleet: Fleet },
  report: (warnings: readonly Warning[]) => void,
): Promise<void> {
  const testReads = new TestReads();
  let reported = '';
  let tried: { fleet: Fleet; atMs: number } | undefined;
  for (;;) {
    await sleep(LOOK_EVERY_MS, undefined, { ref: false });
    const { fleet } = gateway;
    const { config, signal } = fleet.env;
    if (signal.aborted) return;
    const isDue =
      tried?.fleet !== fleet || performance.now() - tried.atMs > config.discovery.refresh_interval;
    if (config.query_url && isDue) {
      fleet.queryUrl = await tryQueryUrl(
        config.query_url,
        config.forward_headers,
        config.timeouts.straggler,
      );
      tried = { fleet, atMs: performance.now() };
    }
    // Some warnings are held back while a group settles, which must not count as their end.
    if (fleet !== gateway.fleet || fleet.groups.some(({ isSettling }) => isSettling)) continue;
    const warnings = [...testReads.update(fleet.backends), ...findWarnings(fleet)];
    const keys = warnings.map(({ key }) => key).join();
    if (keys !== reported) report(warnings);
    reported = keys;
  }
}
