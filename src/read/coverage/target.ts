// Compares the replicas' histories of one target.

import {
  lengthOf,
  overlap,
  overlaps,
  type Ranges,
  rangeFrom,
  subtract,
  union,
} from '../../model/ranges.ts';
import type { TimeRange } from '../../model/time.ts';
import type { History } from './history.ts';
import { intervalOf, MISSED } from './runs.ts';

// Each is a number of scrape intervals.
/** Replicas scrape at different phases, so a difference up to this is no missed scrape. */
export const PHASE = 0.5;
/** How far apart replicas may see a target fail or recover. */
const FAILS_APART = 1.1;
/** Where all were away together, a lead of less than this is one of phase, and not of a scrape. */
const STOPS_APART = 0.95;
/** How far apart replicas may see a target begin or end: two scrapes, and their phases. */
export const BEGINS_APART = 3.1;
/** A new interval reaches the replicas at different times, and a rebuilt history overlaps briefly. */
const SPARSER_FOR_MS = 30 * 60_000;

export interface ReplicaFindings {
  /** Holes between its own scrapes. */
  readonly away: Ranges;
  readonly unreachable: Ranges;
  /**
   * Where a peer has the target before this replica's first scrape or after its last. Only the
   * other targets can tell whether the replica was away, or just did not have this one.
   */
  readonly absent: Ranges;
  /** The end of the time that its last scrape covers; -Infinity if it has none. */
  readonly untilMs: number;
  /** Successful scrapes that a peer has and it has not, and the reverse. */
  readonly lacks: Ranges;
  readonly only: Ranges;
}

export interface Findings {
  /** When the target existed, as far as any replica shows. */
  readonly life: Ranges;
  /** Whether all its copies stop without a stale marker, as they do when the servers stop. */
  readonly breaksOff: boolean;
  readonly intervalMs: number;
  /** The set's gaps. */
  readonly away: Ranges;
  readonly unreachable: Ranges;
  readonly replicas: readonly ReplicaFindings[];
}

function unionOf(all: readonly Ranges[]): Ranges {
  return all.reduce(union, []);
}

function hullOf(ranges: Ranges): Ranges {
  if (ranges.length < 2) return ranges;
  return [{ startMs: ranges[0].startMs, endMs: ranges[ranges.length - 1].endMs }];
}

/** Whether a part lies at one end of the range that holds it, and is not the whole of it. */
function isAtOneEnd(part: TimeRange, ranges: Ranges): boolean {
  const whole = rangeFrom(ranges, part.startMs);
  return (whole?.startMs === part.startMs) !== (whole?.endMs === part.endMs);
}

/** A replica's successful scrapes, but for where it scrapes so seldom that it cannot stand in for `peer`. */
function upBeside(own: History, peer: History): Ranges {
  let { up } = own;
  for (const sparse of own.runs)
    for (const dense of peer.runs) {
      const startMs = Math.max(sparse.firstMs, dense.firstMs);
      const endMs = Math.min(sparse.lastMs, dense.lastMs);
      const isSparser =
        endMs - startMs > SPARSER_FOR_MS && intervalOf(sparse) > MISSED * intervalOf(dense);
      if (isSparser && dense.value > 0) up = subtract(up, [{ startMs, endMs }]);
    }
  return up;
}

export function compareHistories(histories: readonly History[]): Findings {
  const intervals = histories.map(({ intervalMs }) => intervalMs).filter((ms) => ms > 0);
  const intervalMs = Math.max(0, ...intervals);
  const phaseMs = PHASE * Math.min(...intervals);
  const scraped = histories.map(({ up, down }) => union(up, down));
  const anyScraped = unionOf(scraped);
  const anyUp = unionOf(histories.map(({ up }) => up));
  const anyDown = unionOf(histories.map(({ down }) => down));
  // One replica's stale marker also counts for a peer that was away, or was rebuilt without markers.
  // It does not if a peer went on scraping the target.
  const apartMs = BEGINS_APART * intervalMs;
  const isShared = ({ startMs, endMs }: TimeRange): boolean =>
    endMs - startMs <= 2 * apartMs ||
    !overlaps(anyScraped, { startMs: startMs + apartMs, endMs: endMs - apartMs });
  const markers = unionOf(histories.map((history) => history.removed.filter(isShared)));
  const removed = subtract(markers, anyScraped);
  const life = subtract(hullOf(anyScraped), removed);

  const isLateNews = (part: TimeRange): boolean =>
    lengthOf(part) <= apartMs && isAtOneEnd(part, life);
  const isMissed = (part: TimeRange): boolean => lengthOf(part) > phaseMs && !isLateNews(part);
  const isPhaseLead = (part: TimeRange): boolean =>
    isAtOneEnd(part, anyUp) &&
    lengthOf(part) <= (overlaps(anyDown, part) ? FAILS_APART : STOPS_APART) * intervalMs;
  const beyond = (up: Ranges): Ranges =>
    subtract(anyUp, up).filter(
      (part) =>
        lengthOf(part) > phaseMs &&
        !isPhaseLead(part) &&
        !(isLateNews(part) && !overlaps(anyDown, part)),
    );

  const uncovered = subtract(life, anyUp).filter((part) => lengthOf(part) > phaseMs);
  const unreachable = overlap(uncovered, anyDown).filter((part) => lengthOf(part) > phaseMs);
  const untilMs = life.at(-1)?.endMs ?? Infinity;
  return {
    life,
    breaksOff: untilMs < Infinity && !rangeFrom(removed, untilMs),
    intervalMs,
    away: subtract(uncovered, unreachable).filter(isMissed),
    unreachable,
    replicas: histories.map((own, i) => {
      const silent = subtract(subtract(life, scraped[i]), own.removed).filter(isMissed);
      const span = hullOf(scraped[i]);
      let held = own.up;
      let peersHold: Ranges = [];
      for (const [at, peer] of histories.entries()) {
        if (at === i) continue;
        const up = upBeside(own, peer);
        if (up !== own.up) held = overlap(held, up);
        peersHold = union(peersHold, upBeside(peer, own));
      }
      return {
        away: overlap(silent, span),
        unreachable: own.down,
        absent: subtract(silent, span),
        untilMs: span[0]?.endMs ?? -Infinity,
        lacks: beyond(held),
        only: beyond(peersHold),
      };
    }),
  };
}
