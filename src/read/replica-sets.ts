// The replica sets of a plan as one `Querier`. All their replicas go into one merge, rather than each
// set into its own, since a series that two sets have is woven from the replicas' own copies.
import { DEFAULT_SAMPLES_PER_CHUNK } from '../chunk/encode.ts';
import { type Chunking, Deduplicator } from '../dedup/deduplicator.ts';
import { orderWithout } from '../model/labels.ts';
import { wantsLabelsOnly } from '../model/query.ts';
import { FanOut } from './fanout/fan-out.ts';
import { type Merger, merge } from './merge/merge.ts';
import { SeriesMerger } from './merge/series-merger.ts';
import type { Plan } from './plan/plan.ts';
import type { Querier, SelectOptions } from './querier.ts';
import { AnswerReply, type replica } from './replica.ts';
import type { RequestContext } from './request.ts';

/** Each set answers through whichever of its replicas can. A required set without one fails the request. */
export function replicaSets(replicas: typeof replica): Querier<Plan> {
  return {
    async *select({ resolved, sets }, request, options = {}) {
      const encodeOptions = chunkingOf(request);
      const merger = options.merger ?? deduplicating(resolved, request, encodeOptions, options);
      const fanOut = new FanOut(sets, request, options.stragglerMs, (plan, notify) =>
        replicas.select(plan, request, { notify, encodeOptions }),
      );
      try {
        yield* merge(fanOut, merger, orderWithout(resolved.stripped), request, options.filter);
        fanOut.succeeded();
        fanOut.reportLeftOut();
      } finally {
        fanOut.close();
      }
    },

    async ask({ sets }, request, question) {
      const fanOut = new FanOut(sets, request, undefined, (plan, notify) => {
        const ask = (signal: AbortSignal) => replicas.ask(plan, request, { ...question, signal });
        return new AnswerReply(ask, question, notify);
      });
      try {
        // Each replica has its own holes, so every answer is waited for, up to the straggler rule.
        for (let live = fanOut.review(); ; await fanOut.wait()) {
          request.signal.throwIfAborted();
          if (fanOut.needsReview) live = fanOut.review();
          if (!live.every(({ reply }) => reply.isReady)) continue;
          fanOut.reportLeftOut();
          request.report.hasItems ||= live.some(({ reply }) => !reply.isEmpty);
          return live.flatMap(({ reply }) => reply.answers);
        }
      } finally {
        fanOut.close();
      }
    },
  };
}

function deduplicating(
  { query, dedup }: Plan['resolved'],
  { config, lease, samples, report }: RequestContext,
  chunking: Chunking,
  { inBlocks = false, onMerged }: SelectOptions,
): Merger {
  const charge = (bytes: number): void => lease.add(bytes);
  return new SeriesMerger({
    deduplicator: wantsLabelsOnly(query)
      ? undefined
      : new Deduplicator({ query, nowMs: Date.now(), chunking, samples, charge }),
    findsReplacements: dedup && config.dedup.presence === 'leader',
    inBlocks,
    lease,
    stats: report.stats,
    onMerged,
  });
}

/** The settings for chunks apply only where chunks go out. */
function chunkingOf({ config: { chunks }, report: { type } }: RequestContext): Chunking {
  const size = type === 'streamed' ? chunks.samples_per_chunk : undefined;
  return {
    samplesPerChunk: size ?? DEFAULT_SAMPLES_PER_CHUNK,
    maxBytes: type === 'streamed' ? chunks.max_bytes : Infinity,
    keepsStartTimes: type === 'streamed' && chunks.start_timestamps === 'keep',
    reencodeAll: size !== undefined,
  };
}
