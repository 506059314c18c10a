// What the size of a static fleet costs a read that needs only one of its sets.
import { read } from '../../test/support/client.ts';
import { manySeries, startPair } from '../../test/support/fake.ts';
import { serveFile } from '../../test/support/fleets.ts';
import { group } from '../../test/support/gateway.ts';
import { cpuMs } from '../speed/measure.ts';
import { within } from '../within.ts';

const SERIES = manySeries(10);
const WARM_UP_READS = 1000;
const READS = 2000;
const MOST_FIRST_READ_MS = 10_000;

/** As on Prometheus, this route shows that nothing has changed, which spares the fetch of the config. */
function withRuntimeInfo(request, response) {
  if (!request.url.endsWith('/status/runtimeinfo')) return false;
  const data = { lastConfigTime: '2020-01-01T00:00:00Z' };
  return response.end(JSON.stringify({ status: 'success', data }));
}

/** The CPU time is all that the gateway uses meanwhile, its background work included. */
function measure(sets: number) {
  return within(async (scope) => {
    const each = { series: SERIES, intercept: withRuntimeInfo };
    const servers = [];
    for (let i = 0; i < sets; i++)
      servers.push(...(await startPair(scope, { ...each, external: { cluster: `c${i}` } })));
    const startedMs = performance.now();
    const { url, child } = await serveFile(scope, { groups: [group('all', servers)] });
    const readOneSet = async (times: number) => {
      for (let i = 0; i < times; i++) {
        const { complete, series, text } = await read(url, { selector: 'm{cluster="c1"}' });
        if (!complete || series.length !== SERIES.length) throw new Error(`a wrong read: ${text}`);
      }
    };
    await readOneSet(1);
    const firstReadMs = Math.round(performance.now() - startedMs);
    await readOneSet(WARM_UP_READS);
    const beforeMs = cpuMs(child.pid);
    await readOneSet(READS);
    const cpuMsPerRead = Number(((cpuMs(child.pid) - beforeMs) / READS).toFixed(2));
    return { sets, firstReadMs, cpuMsPerRead };
  });
}

/** It is right if the read costs under twice what it does with 2 sets, and the first comes in time. */
export async function manySets(sets: number) {
  const [few, many] = [await measure(2), await measure(sets)];
  const right = many.cpuMsPerRead < 2 * few.cpuMsPerRead && many.firstReadMs <= MOST_FIRST_READ_MS;
  return { few, many, right };
}
