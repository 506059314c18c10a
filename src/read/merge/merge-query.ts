import { DEFAULT_SAMPLES_PER_CHUNK } from '../../chunk/encode.ts';
import type { Config, StringMap } from '../../config/types.ts';
import { type Chunking, Deduplicator } from '../../dedup/deduplicator.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { orderWithout } from '../../model/labels.ts';
import { wantsLabelsOnly } from '../../model/query.ts';
import type { Samples } from '../../model/samples.ts';
import type { SeriesStream } from '../../model/series.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { ReadType } from '../../telemetry/metrics.ts';
import type { SeriesOrBlock } from '../../wasm/series-block.ts';
import { FanOut } from '../fanout/fan-out.ts';
import { checkStats } from '../limits.ts';
import type { Plan } from '../plan/plan.ts';
import { isInScope, type Scope } from '../plan/scope.ts';
import type { Report } from '../report.ts';
import { batchesOf } from './batches.ts';
import { Merge, type MergeOptions } from './merge.ts';

/** What the queries of one read share. */
export interface QueryContext {
  readonly env: Fleet['env'];
  readonly config: Config;
  readonly report: Report;
  readonly lease: Lease;
  readonly signal: AbortSignal;
  readonly samples: Samples;
  readonly headers: StringMap;
  readonly scope: Scope;
  /** Is given the query's backend streams, so that an abort can close them at once. */
  readonly onFanOut: (fanOut: FanOut) => void;
}

/** Carries out the plan of one query: opens the backend streams, merges them, and closes them. */
export async function* mergeQuery(
  { resolved, sets }: Plan,
  context: QueryContext,
  inBlocks: boolean,
  onMerged?: MergeOptions['onMerged'],
): SeriesStream<SeriesOrBlock> {
  const { config, report, lease, signal, samples, headers, scope } = context;
  const { stats } = report;
  const encodeOptions = chunkingOf(config, report.type);
  const nowMs = Date.now();
  const fanOut = new FanOut(
    sets,
    { lease, headers, encodeOptions, samples },
    config.timeouts,
    report,
  );
  context.onFanOut(fanOut);
  const merge = new Merge(fanOut, {
    order: orderWithout(resolved.stripped),
    deduplicator: wantsLabelsOnly(resolved.query)
      ? undefined
      : new Deduplicator({
          query: resolved.query,
          nowMs,
          chunking: encodeOptions,
          samples,
          charge: (bytes) => lease.add(bytes),
        }),
    findsReplacements: resolved.dedup && config.dedup.presence === 'leader',
    lease,
    stats,
    admit: (labels) => isInScope(labels, scope),
    onMerged,
    inBlocks,
    checkSize: () => checkStats(stats, config.limits),
  });
  let complete = false;
  try {
    yield* batchesOf(merge, signal);
    complete = true;
  } finally {
    fanOut.close(complete);
  }
}

/** The settings for chunks apply only where chunks go out. */
function chunkingOf({ chunks }: Config, type: ReadType): Chunking {
  const size = type === 'streamed' ? chunks.samples_per_chunk : undefined;
  return {
    samplesPerChunk: size ?? DEFAULT_SAMPLES_PER_CHUNK,
    maxBytes: type === 'streamed' ? chunks.max_bytes : Infinity,
    keepsStartTimes: type === 'streamed' && chunks.start_timestamps === 'keep',
    reencodeAll: size !== undefined,
  };
}
