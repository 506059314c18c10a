// Most series need no decision: the leader's samples are sound, in range, evenly spaced and free of
// stale markers, and no peer reaches further. That is told from the WebAssembly module's scan of the leader's
// chunks and from the time bounds of the peers' chunks, with nothing decoded.
import { scanBlock, scanEncoded } from '../chunk/scan.ts';
import { type Labels, labelValue, METRIC_NAME } from '../model/labels.ts';
import { matches } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import * as cells from '../wasm/rows.ts';
import type { SeriesBlock } from '../wasm/series-block.ts';
import type { Copy, CopySet } from './copy.ts';
import { UP } from './evidence.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';
import { RangeEnds } from './range-ends.ts';
import { isForRate } from './values/counters.ts';

/** What goes out unchanged from the start of a series block. */
export interface Passed {
  series: number;
  chunks: number;
  samples: number;
}

export class FastPath {
  readonly #nowMs: number;
  readonly #isForRate: boolean;
  readonly #maySelectUp: boolean;
  readonly #anyEncoding: boolean;

  /** Only chunks in the classic encodings pass, unless `anyEncoding`. */
  constructor(query: Query, nowMs: number, anyEncoding = false) {
    this.#anyEncoding = anyEncoding;
    this.#nowMs = nowMs;
    this.#isForRate = isForRate(query);
    this.#maySelectUp = query.matchers.every(
      (matcher) => matcher.name !== METRIC_NAME || matches(matcher, UP),
    );
  }

  /** The number of the leader's samples if its chunks can go out as they are, and else 0. */
  passSeries(labels: Labels, copies: readonly Copy[]): number {
    const scan = scanEncoded(copies[0].chunks, this.#anyEncoding);
    if (!isSound(scan, 0, copies[0].set)) return 0;
    let minMs = Infinity;
    let maxMs = -Infinity;
    for (let i = 1; i < copies.length; i++) {
      for (const encoded of copies[i].chunks) {
        minMs = Math.min(minMs, encoded.minMs);
        maxMs = Math.max(maxMs, encoded.maxMs);
      }
    }
    const passes =
      copies.length === 1 ||
      (needsNoPeer(scan, 0, this.#endsOf(copies), minMs, maxMs) &&
        !(this.#mayBeDown(scan, 0) && isUp(labels)));
    return passes ? scan[cells.SCAN_COUNT] : 0;
  }

  /**
   * Takes blocks of the same series, the leader's first, and stops at the first series that needs a
   * closer look. `hasPeers` is also true where the peers answered and lack these series.
   */
  passBlock(blocks: readonly SeriesBlock[], set: CopySet, hasPeers: boolean): Passed {
    const [leader] = blocks;
    const ends = this.#endsOf([{ set }]);
    const scans = scanBlock(leader, this.#anyEncoding);
    const passed = { series: 0, chunks: 0, samples: 0 };
    for (let row = 0; row < leader.length; row++) {
      const at = row * cells.ROW_CELLS;
      let minMs = Infinity;
      let maxMs = -Infinity;
      for (let i = 1; i < blocks.length; i++) {
        minMs = Math.min(minMs, blocks[i].cell(row, cells.SERIES_MIN_MS));
        maxMs = Math.max(maxMs, blocks[i].cell(row, cells.SERIES_MAX_MS));
      }
      if (!isSound(scans, at, set)) break;
      if (hasPeers && !needsNoPeer(scans, at, ends, minMs, maxMs)) break;
      if (hasPeers && this.#mayBeDown(scans, at) && isUp(leader.labelsAt(row))) break;
      passed.series++;
      passed.chunks += leader.place(row, cells.SERIES_CHUNK_COUNT);
      passed.samples += scans[at + cells.SCAN_COUNT];
    }
    return passed;
  }

  #endsOf(copies: readonly Pick<Copy, 'set'>[]): RangeEnds {
    const ends = RangeEnds.of(copies, this.#nowMs);
    return this.#isForRate ? ends.strict() : ends;
  }

  /** An `up` that is not 1 throughout has a 0, at which a peer may have reached the target. */
  #mayBeDown(scan: Float64Array, at: number): boolean {
    return this.#maySelectUp && scan[at + cells.SCAN_CONSTANT] !== 1;
  }
}

function isUp(labels: Labels): boolean {
  return labelValue(labels, METRIC_NAME) === UP;
}

/** Whether the chunks passed their checks, are in order, and lie within the range. */
function isSound(scan: Float64Array, at: number, { range }: CopySet): boolean {
  return (
    scan[at + cells.SCAN_COUNT] > 0 &&
    scan[at + cells.SCAN_MIN_GAP_MS] > 0 &&
    scan[at + cells.SCAN_FIRST_MS] >= range.startMs &&
    scan[at + cells.SCAN_LAST_MS] <= range.endMs
  );
}

function needsNoPeer(
  scan: Float64Array,
  at: number,
  ends: RangeEnds,
  peerMinMs: number,
  peerMaxMs: number,
): boolean {
  const gaps = scan[at + cells.SCAN_COUNT] - 1;
  const isEven = scan[at + cells.SCAN_MAX_GAP_MS] <= HOLE * scan[at + cells.SCAN_MIN_GAP_MS];
  if (gaps < EVEN_GAPS || !isEven || scan[at + cells.SCAN_STALE] !== 0) return false;
  const firstMs = scan[at + cells.SCAN_FIRST_MS];
  const lastMs = scan[at + cells.SCAN_LAST_MS];
  const intervalMs = (lastMs - firstMs) / gaps;
  if (ends.missesStart(firstMs, peerMinMs, intervalMs)) return false;
  if (!ends.isLate(lastMs, intervalMs)) return !ends.missesEnd(lastMs, peerMaxMs, intervalMs);
  // Once the leader is late, a peer may end the series: by a later marker, or by not having it.
  return peerMaxMs <= lastMs && peerMaxMs > -Infinity;
}
