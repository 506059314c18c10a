import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { openRead } from '../../test/support/client.ts';
import { streamOf } from './data.ts';
import { withStack } from './stack.ts';

/** Eight hours at 15 s. */
const SAMPLES = 1920;

/** One answer of about this size through a new gateway, read at a fixed rate and checked. */
export function slowClient(megabytes: number, megabytesPerSecond: number) {
  const [oneSeries] = streamOf({ series: 1, samples: SAMPLES })();
  const shape = { series: Math.ceil((megabytes * 1e6) / oneSeries.length), samples: SAMPLES };
  const expected = createHash('sha1');
  for (const piece of streamOf(shape)()) expected.update(piece);

  return withStack(shape, {}, async ({ gateway, peakMiB }) => {
    const idleMiB = peakMiB();
    const received = createHash('sha1');
    const startedMs = performance.now();
    let bytes = 0;
    for await (const piece of await openRead(gateway.url)) {
      received.update(piece);
      bytes += piece.length;
      const aheadMs = bytes / (megabytesPerSecond * 1000) - (performance.now() - startedMs);
      if (aheadMs > 5) await sleep(aheadMs);
    }
    return {
      MB: Math.round(bytes / 1e6),
      series: shape.series,
      seconds: Math.round((performance.now() - startedMs) / 1000),
      idleMiB,
      peakMiB: peakMiB(),
      replicasDropped: await gateway.metric('backend_errors_total'),
      right: received.digest('hex') === expected.digest('hex'),
    };
  });
}
