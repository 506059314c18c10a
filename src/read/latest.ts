import type { Histogram } from '../model/histogram.ts';
import type { Labels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { Samples } from '../model/samples.ts';
import type { TimeRange } from '../model/time.ts';
import { fleetQuerier } from './compose.ts';
import { selectSeries } from './querier.ts';
import type { RequestContext } from './request.ts';

/** The memory of the objects that are held for one series. */
const SERIES_BYTES = 300;

interface Sample {
  readonly timeMs: number;
  readonly value: number | Histogram;
  readonly isStale: boolean;
}

export interface LatestSample extends Sample {
  readonly labels: Labels;
}

/** The last sample of each series that matches any of the queries, unless that is a stale marker. */
export async function latestSamples(
  request: RequestContext,
  queries: readonly Query[],
): Promise<LatestSample[]> {
  const found = new Map<string, LatestSample>();
  for (const query of queries) {
    for await (const batch of selectSeries(fleetQuerier, query, request)) {
      for (const series of batch) {
        const last = request.withSamples(series.chunks, (all) => lastOf(all, query.range));
        // A copy, since the original keeps alive the whole reply that it is a view of.
        const labels = Buffer.from(series.labels);
        const key = labels.toString('latin1');
        if (!last || last.timeMs <= (found.get(key)?.timeMs ?? -Infinity)) continue;
        const valueBytes = typeof last.value === 'number' ? 0 : last.value.fields.byteLength;
        request.lease.add(SERIES_BYTES + 2 * labels.length + valueBytes);
        found.set(key, { ...last, labels });
      }
    }
  }
  return [...found.values()].filter(({ isStale }) => !isStale);
}

function lastOf(samples: Samples, { startMs, endMs }: TimeRange): Sample | undefined {
  const at = samples.inOrder(0, startMs, endMs).at(-1);
  if (at === undefined) return undefined;
  const histogram = samples.histograms[at];
  return {
    timeMs: samples.times[at],
    value: histogram ? { ...histogram, fields: histogram.fields.slice() } : samples.values[at],
    isStale: samples.isStale(at),
  };
}
