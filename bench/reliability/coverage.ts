// The gateway's CPU time for coverage, against a plain read of `up` from both replicas.
import { openRead } from '../../test/support/client.ts';
import { cpuMs } from '../speed/measure.ts';
import { withStack } from './stack.ts';

const TARGETS = 5000;
const SCRAPES = 5760;
const DAY_MS = 24 * 3_600_000;
const WARM_UPS = 2;
const ROUNDS = 4;

/** With whole replicas, and with a restart of each, which leaves a hole in every series. */
export async function* coverageCost() {
  for (const up of ['whole', 'restarted'] as const) {
    const shape = { series: TARGETS, samples: SCRAPES, up };
    yield await withStack(shape, { limits: { memory: '64MiB' } }, async ({ gateway, peakMiB }) => {
      const cpuOf = async (request: () => Promise<void>) => {
        for (let i = 0; i < WARM_UPS; i++) await request();
        const beforeMs = cpuMs(gateway.child.pid);
        for (let i = 0; i < ROUNDS; i++) await request();
        return Math.round((cpuMs(gateway.child.pid) - beforeMs) / ROUNDS);
      };
      let right = true;
      const coverageMs = await cpuOf(async () => {
        const response = await fetch(`${gateway.url}/api/v1/coverage?start=0&end=${DAY_MS / 1000}`);
        const [{ replicas }] = (await response.json()).data;
        const counts = replicas.map(({ gaps }) => gaps.map(({ targets }) => targets)).join();
        right &&= counts === (up === 'whole' ? ',' : `${TARGETS},${TARGETS}`);
      });
      const peak = peakMiB();
      const readMs = await cpuOf(async () => {
        const response = await openRead(gateway.url, { selector: 'up', startMs: 0, endMs: DAY_MS });
        await new Promise((resolve) => response.on('close', resolve).resume());
        right &&= response.statusCode === 200 && response.complete;
      });
      return { up, coverageMs, readMs, peakMiB: peak, right: right && coverageMs <= 2 * readMs };
    });
  }
}
