// Most series need no decision: the leader's samples are sound, in range, evenly spaced and free of
// stale markers, and no peer reaches further. After a restart of the leader, the same holds for its
// peer. Both are told from scans of the chunks and from their time bounds, with nothing decoded.
import { type Scan, scanEncoded } from '../chunk/scan.ts';
import { hasMetricName, type Labels, METRIC_NAME } from '../model/labels.ts';
import { matches } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import type { TimeRange } from '../model/time.ts';
import type { Copy } from './copy.ts';
import { UP } from './evidence.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';
import { RangeEnds } from './range-ends.ts';
import { isForRate } from './values/counters.ts';

const UP_BYTES = Buffer.from(UP);
/** The peer stands in for the leader only if no gap of its own is over this many of the shortest. */
const MAX_JITTER = 1.2;
/** A gap that is this many intervals longer than any of the peer's has one of its samples inside. */
const SURE_HOLE = 0.9;
/** The leader may miss this many times as much as it does in its longest hole. */
const MAX_HOLES = 2.5;

/** A copy that goes out in its own chunks. */
export interface Passed {
  /** Its place in leader order. */
  readonly copy: number;
  readonly samples: number;
  /** How many of those the leader lacks. */
  readonly filled: number;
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

  /** Nothing if the series needs a closer look. Most series pass without a call of `labels`. */
  pass(labels: () => Labels, copies: readonly Copy[]): Passed | undefined {
    const leader = this.#scan(copies[0]);
    if (!leader) return undefined;
    const asItIs = { copy: 0, samples: leader.count, filled: 0 };
    if (copies.length === 1) return asItIs;
    if (leader.hasMarker || this.#mayBeDown(leader, labels)) return undefined;
    const ends = this.#endsOf(copies);
    if (isEven(leader, HOLE * leader.minGapMs))
      return needsNoPeer(leader, peerBoundsOf(copies), ends) ? asItIs : undefined;

    // A client that is the leader itself stays the leader, and a third replica has a say in the interval.
    if (copies[0].isReader || copies.length > 2 || copies[1].set !== copies[0].set)
      return undefined;
    const peer = this.#scan(copies[1]);
    if (!peer || peer.hasMarker || this.#mayBeDown(peer, labels)) return undefined;
    const filled = countMissed(leader, peer);
    const shortMs = Math.min(leader.minGapMs, peer.minGapMs);
    const standsIn =
      filled > 0 &&
      isEven(peer, MAX_JITTER * shortMs) &&
      Math.abs(leader.firstMs - peer.firstMs) < shortMs &&
      Math.abs(leader.lastMs - peer.lastMs) < shortMs &&
      spansRange(leader, ends, shortMs) &&
      spansRange(peer, ends, shortMs);
    return standsIn ? { copy: 1, samples: peer.count, filled } : undefined;
  }

  /** Nothing unless the chunks pass their checks, are in order, and lie within the range. */
  #scan({ chunks, set: { range } }: Copy): Scan | undefined {
    const scan = scanEncoded(chunks, this.#anyEncoding);
    return scan && scan.minGapMs > 0 && scan.firstMs >= range.startMs && scan.lastMs <= range.endMs
      ? scan
      : undefined;
  }

  #endsOf(copies: readonly Copy[]): RangeEnds {
    const ends = RangeEnds.of(copies, this.#nowMs);
    return this.#isForRate ? ends.strict() : ends;
  }

  /** An `up` that is not 1 throughout has a 0, at which a peer may have reached the target. */
  #mayBeDown({ constant }: Scan, labels: () => Labels): boolean {
    return this.#maySelectUp && constant !== 1 && hasMetricName(labels(), UP_BYTES);
  }
}

/** The stated time bounds of the peers' chunks. Infinite and empty if they have none. */
function peerBoundsOf(copies: readonly Copy[]): TimeRange {
  let startMs = Infinity;
  let endMs = -Infinity;
  for (let i = 1; i < copies.length; i++) {
    for (const { minMs, maxMs } of copies[i].chunks) {
      startMs = Math.min(startMs, minMs);
      endMs = Math.max(endMs, maxMs);
    }
  }
  return { startMs, endMs };
}

function isEven({ count, maxGapMs }: Scan, mostMs: number): boolean {
  return count - 1 >= EVEN_GAPS && maxGapMs <= mostMs;
}

function meanGapOf({ firstMs, lastMs, count }: Scan): number {
  return (lastMs - firstMs) / (count - 1);
}

function needsNoPeer(leader: Scan, peers: TimeRange, ends: RangeEnds): boolean {
  const { firstMs, lastMs } = leader;
  const intervalMs = meanGapOf(leader);
  if (ends.missesStart(firstMs, peers.startMs, intervalMs)) return false;
  if (!ends.isLate(lastMs, intervalMs)) return !ends.missesEnd(lastMs, peers.endMs, intervalMs);
  // Once the leader is late, a peer may end the series: by a later marker, or by not having it.
  return peers.endMs <= lastMs && peers.endMs > -Infinity;
}

/** Whether a copy has the first and the last scrape of the range, so that `up` has nothing to add. */
function spansRange({ firstMs, lastMs }: Scan, ends: RangeEnds, intervalMs: number): boolean {
  return ends.coversStart(firstMs, intervalMs) && !ends.isLate(lastMs, intervalMs);
}

/** The scrapes that the leader missed, going by an even peer. 0 unless its longest gap is surely a hole. */
function countMissed(leader: Scan, peer: Scan): number {
  const intervalMs = meanGapOf(peer);
  const missed = (leader.lastMs - leader.firstMs) / intervalMs - (leader.count - 1);
  const inLongestGap = leader.maxGapMs / intervalMs - 1;
  // Where many more are missed elsewhere, a row of long gaps may be no hole but a longer interval.
  const isHole =
    leader.maxGapMs > peer.maxGapMs + SURE_HOLE * intervalMs && missed < MAX_HOLES * inLongestGap;
  return isHole ? Math.round(missed) : 0;
}
