// Sums up a copy of `up` as steady runs, which spares judging its samples one by one.
import { decodeChunk } from '../../chunk/decode.ts';
import { extendRun, type SteadyRun, scanSteadyRuns } from '../../chunk/scan.ts';
import type { Samples } from '../../model/samples.ts';
import type { Chunk, EncodedChunks } from '../../model/series.ts';

/** This many samples at each end stand for a steady run, which is enough to show its interval. */
export const RUN_END_SAMPLES = 7;
const MIN_RUN_SAMPLES = 2 * RUN_END_SAMPLES;
/**
 * A missed scrape leaves two intervals between samples. Where a history that was rebuilt from a
 * merged answer switches from one replica's phase to another's, it leaves up to 1.8.
 */
export const MISSED = 1.85;

export type Part = SteadyRun | Chunk;

export function isRun(part: Part): part is SteadyRun {
  return 'count' in part;
}

export function intervalOf({ firstMs, lastMs, count }: SteadyRun): number {
  return (lastMs - firstMs) / (count - 1);
}

/** Whether the parts are all runs, with missed scrapes between each and the next. */
export function areRunsApart(parts: readonly Part[]): parts is readonly SteadyRun[] {
  return (
    parts.every(isRun) &&
    parts.every(
      (run, i) =>
        i === 0 ||
        run.firstMs - parts[i - 1].lastMs > MISSED * Math.max(run.maxGapMs, parts[i - 1].maxGapMs),
    )
  );
}

/** A copy's steady runs, and the chunks that are in none. It clears `samples`. */
export function partsOf(chunks: readonly EncodedChunks[], samples: Samples): readonly Part[] {
  const parts = scanSteadyRuns(chunks, MIN_RUN_SAMPLES);
  if (parts.every(isRun)) return parts;
  const runs = splitIntoRuns(parts, samples);
  samples.clear();
  return runs && areRunsApart(runs) ? runs : parts;
}

/** Shares out a chunk that is short, or has a restart in it, among runs. Unset if one is too short. */
function splitIntoRuns(parts: readonly Part[], samples: Samples): SteadyRun[] | undefined {
  const runs: SteadyRun[] = [];
  let run: SteadyRun | undefined;
  for (const part of parts) {
    if (isRun(part)) {
      const { value, firstMs, lastMs, count, minGapMs, maxGapMs } = part;
      if (run?.value === value && extendRun(run, firstMs, lastMs, count, minGapMs, maxGapMs))
        continue;
      if (run && run.count < MIN_RUN_SAMPLES) return undefined;
      run = { value, firstMs, lastMs, count, minGapMs, maxGapMs };
      runs.push(run);
      continue;
    }
    samples.clear();
    decodeChunk(part, samples);
    const { times, values, length } = samples;
    for (let i = 0; i < length; i++) {
      const timeMs = times[i];
      const value = values[i];
      if (run?.value === value && extendRun(run, timeMs, timeMs, 1, Infinity, 0)) continue;
      if (run && run.count < MIN_RUN_SAMPLES) return undefined;
      run = { value, firstMs: timeMs, lastMs: timeMs, count: 1, minGapMs: Infinity, maxGapMs: 0 };
      runs.push(run);
    }
  }
  return run && run.count >= MIN_RUN_SAMPLES ? runs : undefined;
}
