// The fast path: a leader whose samples are sound, in range and without a hole goes out as it is.
// Its peers are judged by their chunks' time bounds alone.
import { scanPacks, scanRun } from '../chunk/packs.ts';
import * as cells from '../model/rows.ts';
import type { Run } from '../model/run.ts';
import type { TimeRange } from '../model/time.ts';
import type { Copy } from './copy.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';

/** How far the peers of the series in hand reach. */
const peers = { any: false, minMs: Infinity, maxMs: -Infinity };

/** The samples of a series that can go out as it is. 0 means "look closer". */
export function countIfWhole(copies: readonly Copy[], queryEndMs: number): number {
  forgetPeers(copies.length);
  for (let i = 1; i < copies.length; i++)
    for (const { minMs, maxMs } of copies[i].chunks) notePeer(minMs, maxMs);
  return judge(scanPacks(copies[0].chunks), 0, copies[0].range, queryEndMs);
}

/** Likewise for the replicas' runs of the same series, up to the first that needs a closer look. */
export function countWhileWhole(
  runs: readonly Run[],
  range: TimeRange,
  queryEndMs: number,
): { series: number; chunks: number; samples: number } {
  const [leader] = runs;
  const scans = scanRun(leader);
  const whole = { series: 0, chunks: 0, samples: 0 };
  for (let row = 0; row < leader.length; row++) {
    forgetPeers(runs.length);
    for (let i = 1; i < runs.length; i++)
      notePeer(runs[i].cell(row, cells.SERIES_MIN_MS), runs[i].cell(row, cells.SERIES_MAX_MS));
    const count = judge(scans, row * cells.ROW_CELLS, range, queryEndMs);
    if (count === 0) break;
    whole.series++;
    whole.chunks += leader.place(row, cells.SERIES_CHUNK_COUNT);
    whole.samples += count;
  }
  return whole;
}

function forgetPeers(copies: number): void {
  peers.any = copies > 1;
  peers.minMs = Infinity;
  peers.maxMs = -Infinity;
}

function notePeer(minMs: number, maxMs: number): void {
  if (minMs < peers.minMs) peers.minMs = minMs;
  if (maxMs > peers.maxMs) peers.maxMs = maxMs;
}

function judge(scans: Float64Array, at: number, range: TimeRange, queryEndMs: number): number {
  const count = scans[at + cells.SCAN_COUNT] | 0;
  const firstMs = scans[at + cells.SCAN_FIRST_MS];
  const lastMs = scans[at + cells.SCAN_LAST_MS];
  const minGapMs = scans[at + cells.SCAN_MIN_GAP_MS];
  if (count === 0 || minGapMs <= 0 || firstMs < range.startMs || lastMs > range.endMs) return 0;
  if (!peers.any) return count;
  const isEven = count > EVEN_GAPS && scans[at + cells.SCAN_MAX_GAP_MS] <= HOLE * minGapMs;
  if (!isEven || scans[at + cells.SCAN_STALE] !== 0) return 0;
  // Once the leader is overdue, even a peer's very next sample matters: it may be a stale marker.
  const latestMs = lastMs + (lastMs + HOLE * minGapMs <= queryEndMs ? 1 : minGapMs);
  return peers.minMs > firstMs - minGapMs && peers.maxMs < latestMs ? count : 0;
}
