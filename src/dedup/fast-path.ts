// Most series need no decision: the leader's samples are sound, in range, evenly spaced and free of
// stale markers, and no peer reaches further. After a restart of the leader, the same holds for its
// peer. Both are told from scans of the chunks and from their time bounds, with next to nothing decoded.
import { Scan, scanEncoded } from '../chunk/scan.ts';
import { FormatError } from '../model/errors.ts';
import { hasMetricName, type Labels, METRIC_NAME, UP, UP_BYTES } from '../model/labels.ts';
import { matches } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import type { Samples } from '../model/samples.ts';
import type { Copy } from './copy.ts';
import { EVEN_GAPS, HOLE } from './intervals.ts';
import { type Lifetime, runsInChunks, runsOfEven, THROUGHOUT } from './presence/lifetime.ts';
import { RangeEnds } from './range-ends.ts';
import { isForRate } from './values/counters.ts';

/** The peer stands in for the leader only if no gap of its own is over this many of the shortest. */
const MAX_JITTER = 1.2;
/** A gap that is this many intervals longer than any of the peer's has one of its samples inside. */
const SURE_HOLE = 0.9;
/** The leader may miss this many times as much as it does in its longest hole. */
const MAX_HOLES = 2.5;
/**
 * A peer's chunks are searched for stale markers only where they have one of its last so many scrapes.
 * Searching them all would nearly double the cost of a long read, and an earlier marker shows by the
 * samples that are missing after it, unless the series was back at the very next scrape.
 */
const SEARCHED_SCRAPES = 60;

/** A copy that goes out in its own chunks. */
export interface Passed {
  /** Its place in leader order. */
  readonly copy: number;
  readonly samples: number;
  /** How many of those fill holes of the leader. */
  readonly filled: number;
  /** Unset if there is only one copy. */
  readonly lifetime: Lifetime | undefined;
}

export class FastPath {
  readonly #nowMs: number;
  readonly #isForRate: boolean;
  readonly #maySelectUp: boolean;
  readonly #scratch: Samples;
  readonly #anyEncoding: boolean;
  /** Each series overwrites these. New ones would be a fifth of the garbage of a short read. */
  readonly #ownScan = new Scan();
  readonly #peerScan = new Scan();

  /** Only chunks in the classic encodings pass, unless `anyEncoding`. */
  constructor(query: Query, nowMs: number, scratch: Samples, anyEncoding = false) {
    this.#anyEncoding = anyEncoding;
    this.#nowMs = nowMs;
    this.#scratch = scratch;
    this.#isForRate = isForRate(query);
    this.#maySelectUp = query.matchers.every(
      (matcher) => matcher.name !== METRIC_NAME || matches(matcher, UP),
    );
  }

  /** Nothing if the series needs a closer look. */
  pass(labels: Labels, copies: readonly Copy[]): Passed | undefined {
    let first = 0;
    while (first < copies.length - 1 && copies[first].chunks.length === 0) first++;
    const scan = this.#scan(copies[first], this.#ownScan, this.#anyEncoding);
    if (!scan) return undefined;
    if (copies.length === 1)
      return { copy: 0, samples: scan.count, filled: 0, lifetime: undefined };
    if (scan.hasMarker || this.#mayBeDown(scan, labels)) return undefined;
    const ends = RangeEnds.of(copies, this.#nowMs);
    if (isEven(scan, HOLE * scan.minGapMs)) return this.#passFirst(copies, first, scan, ends);
    // A client that is the leader itself stays the leader, and a third replica has a say in the interval.
    const isPair = copies.length === 2 && first === 0 && copies[1].set === copies[0].set;
    return isPair && !copies[0].isCaller ? this.#passPeer(labels, copies, scan, ends) : undefined;
  }

  #passFirst(
    copies: readonly Copy[],
    first: number,
    own: Scan,
    ends: RangeEnds,
  ): Passed | undefined {
    const intervalMs = meanGapOf(own);
    const strictEnds = this.#isForRate ? ends.strict() : ends;
    let isThroughout = first === 0 && spansRange(own, ends, intervalMs);
    let intervalsMs: number[] | undefined;
    for (let i = first + 1; i < copies.length; i++) {
      const { chunks } = copies[i];
      isThroughout &&= chunks.length > 0;
      if (chunks.length === 0) continue;
      const fromMs = chunks[chunks.length - 1].maxMs - SEARCHED_SCRAPES * intervalMs;
      const peer = this.#scan(copies[i], this.#peerScan, true, fromMs);
      if (!peer || peer.hasMarker || !needsNoPeer(own, peer, strictEnds)) return undefined;
      const gaps = Math.round((peer.lastMs - peer.firstMs) / intervalMs);
      // A peer that scrapes more often may give the values.
      if (peer.count - 1 > gaps + 1) return undefined;
      if (peer.count > 2 && peer.minGapMs > HOLE * intervalMs) {
        intervalsMs ??= copies.map(() => intervalMs);
        intervalsMs[i] = peer.minGapMs;
      }
      const isGapless = peer.count - 1 >= gaps && peer.maxGapMs <= HOLE * intervalMs;
      isThroughout &&= isGapless && spansRange(peer, ends, intervalMs);
    }
    const lifetime = isThroughout
      ? THROUGHOUT
      : this.#lifetimeOf(copies, first, own, intervalsMs ?? copies.map(() => intervalMs), ends);
    const filled = first > 0 ? own.count : 0;
    return lifetime && { copy: first, samples: own.count, filled, lifetime };
  }

  #passPeer(
    labels: Labels,
    copies: readonly Copy[],
    leader: Scan,
    ends: RangeEnds,
  ): Passed | undefined {
    const peer = this.#scan(copies[1], this.#peerScan, this.#anyEncoding);
    if (!peer || peer.hasMarker || this.#mayBeDown(peer, labels)) return undefined;
    const strictEnds = this.#isForRate ? ends.strict() : ends;
    const filled = countMissed(leader, peer);
    const shortMs = Math.min(leader.minGapMs, peer.minGapMs);
    const standsIn =
      filled > 0 &&
      isEven(peer, MAX_JITTER * shortMs) &&
      Math.abs(leader.firstMs - peer.firstMs) < shortMs &&
      Math.abs(leader.lastMs - peer.lastMs) < shortMs &&
      spansRange(leader, strictEnds, shortMs) &&
      spansRange(peer, strictEnds, shortMs);
    const intervalMs = meanGapOf(peer);
    const lifetime = standsIn && this.#lifetimeOf(copies, 1, peer, [intervalMs, intervalMs], ends);
    return lifetime ? { copy: 1, samples: peer.count, filled, lifetime } : undefined;
  }

  /** `even` is the scan of the copy that passes. Nothing for a corrupt chunk, which the full rules then report. */
  #lifetimeOf(
    copies: readonly Copy[],
    passing: number,
    even: Scan,
    intervalsMs: readonly number[],
    ends: RangeEnds,
  ): Lifetime | undefined {
    try {
      const runs = copies.map((copy, i) =>
        i === passing
          ? runsOfEven(even, intervalsMs[i], ends)
          : runsInChunks(copy, intervalsMs[i], ends, this.#scratch),
      );
      return { runs, intervalMs: Math.max(...intervalsMs) };
    } catch (error) {
      if (error instanceof FormatError) return undefined;
      throw error;
    } finally {
      this.#scratch.clear();
    }
  }

  /** Nothing unless the chunks pass their checks, are in order, and lie within the range. */
  #scan(
    { chunks, set: { range } }: Copy,
    into: Scan,
    anyEncoding: boolean,
    fromMs = -Infinity,
  ): Scan | undefined {
    const scan = scanEncoded(chunks, anyEncoding, fromMs, into);
    return scan && scan.minGapMs > 0 && scan.firstMs >= range.startMs && scan.lastMs <= range.endMs
      ? scan
      : undefined;
  }

  /** An `up` that is not 1 throughout has a 0, at which a peer may have reached the target. */
  #mayBeDown({ constant }: Scan, labels: Labels): boolean {
    return this.#maySelectUp && constant !== 1 && hasMetricName(labels, UP_BYTES);
  }
}

function isEven({ count, maxGapMs }: Scan, mostMs: number): boolean {
  return count - 1 >= EVEN_GAPS && maxGapMs <= mostMs;
}

function meanGapOf({ firstMs, lastMs, count }: Scan): number {
  return (lastMs - firstMs) / (count - 1);
}

function needsNoPeer(leader: Scan, peer: Scan, ends: RangeEnds): boolean {
  const intervalMs = meanGapOf(leader);
  return (
    !ends.missesStart(leader.firstMs, peer.firstMs, intervalMs) &&
    !ends.missesEnd(leader.lastMs, peer.lastMs, intervalMs)
  );
}

/** Whether a copy has the first and the last scrape of the range. */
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
