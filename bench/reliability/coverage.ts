// The gateway's CPU time for coverage, against a plain read of `up` from both replicas.
import { openRead } from '../../test/support/client.ts';
import { cpuMs } from '../speed/measure.ts';
import { type Stack, withStack } from './stack.ts';

const TARGETS = 5000;
const SCRAPES = 5760;
const DAY_MS = 24 * 3_600_000;
const WARM_UPS = 5;
const ROUNDS = 8;

async function cpuOf({ gateway }: Stack, request: (url: string) => Promise<boolean>) {
  let right = true;
  let beforeMs = 0;
  for (let i = -WARM_UPS; i < ROUNDS; i++) {
    if (i === 0) beforeMs = cpuMs(gateway.child.pid);
    right = (await request(gateway.url)) && right;
  }
  return { ms: Math.round((cpuMs(gateway.child.pid) - beforeMs) / ROUNDS), right };
}

async function plainRead(url: string, search = '') {
  const response = await openRead(url, { selector: 'up', startMs: 0, endMs: DAY_MS, search });
  await new Promise((resolve) => response.on('close', resolve).resume());
  return response.statusCode === 200 && response.complete;
}

/**
 * With whole replicas, and with a restart of each, which leaves a hole in every series. Both are
 * held to the plain read of whole replicas, which fills no holes, and to a read of their own data
 * without deduplication.
 */
export async function* coverageCost() {
  let read: { ms: number; right: boolean } | undefined;
  for (const up of ['whole', 'restarted'] as const) {
    const shape = { series: TARGETS, samples: SCRAPES, up };
    yield await withStack(shape, { limits: { memory: '64MiB' } }, async (stack) => {
      const coverage = await cpuOf(stack, async (url) => {
        const response = await fetch(`${url}/api/v1/coverage?start=0&end=${DAY_MS / 1000}`);
        const [{ replicas }] = (await response.json()).data;
        const counts = replicas.map(({ gaps }) => gaps.map(({ targets }) => targets)).join();
        return counts === (up === 'whole' ? ',' : `${TARGETS},${TARGETS}`);
      });
      const peakMiB = stack.peakMiB();
      read ??= await cpuOf(stack, plainRead);
      const raw = await cpuOf(stack, (url) => plainRead(url, '?dedup=false'));
      const right =
        coverage.right && [read, raw].every(({ right, ms }) => right && coverage.ms <= 2 * ms);
      return { up, coverageMs: coverage.ms, readMs: read.ms, rawReadMs: raw.ms, peakMiB, right };
    });
  }
}
