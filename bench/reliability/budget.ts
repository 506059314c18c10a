import { setTimeout as sleep } from 'node:timers/promises';
import { openRead } from '../../test/support/client.ts';
import { withStack } from './stack.ts';

const STALL_MS = 3000;

/** Loads that ask for far more memory than there is. */
const LOADS = [
  { load: 'large SAMPLES answers', type: 'samples', clients: 8, series: 1e5, samples: 1920 },
  { load: 'large SAMPLES backends', clients: 8, series: 500, samples: 1920, samplesOnly: true },
  { load: 'short SAMPLES series', clients: 8, series: 200_000, samples: 1, samplesOnly: true },
  { load: 'huge series, streamed', clients: 8, series: 3, samples: 1e6 },
  { load: 'huge series, SAMPLES', type: 'samples', clients: 8, series: 1, samples: 5e5 },
  { load: 'stalled clients', clients: 300, series: 1e5, samples: 1920, stall: true },
];

async function outcomeOf(url: string, { type = 'streamed', stall = false }) {
  const response = await openRead(url, { type });
  if (stall) await sleep(STALL_MS);
  if (stall || response.statusCode !== 200) {
    response.destroy();
    return response.statusCode === 200 ? 'left' : String(response.statusCode);
  }
  await new Promise((resolve) => response.on('close', resolve).resume());
  return response.complete ? 'complete' : 'reset';
}

/** Each load against a new gateway with this `limits.memory`, three times over. */
export async function* overBudget(memory: string) {
  for (const each of LOADS) {
    yield await withStack(each, { limits: { memory } }, async ({ gateway, peakMiB }) => {
      const idleMiB = peakMiB();
      const outcomes: Record<string, number> = {};
      for (let round = 0; round < 3; round++) {
        const reads = Array.from({ length: each.clients }, () => outcomeOf(gateway.url, each));
        for (const outcome of await Promise.all(reads))
          outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      }
      const right = (await gateway.metric('reads_total', { outcome: 'error' })) === 0;
      return { load: each.load, idleMiB, peakMiB: peakMiB(), ...outcomes, right };
    });
  }
}
