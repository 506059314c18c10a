// The one exception to "a series exists wherever any replica has it". Where each replica has a series
// that the other lacks, the union would show a pair that no replica ever had:
//
//     leader  info{node="old"}   v   v   v   x           x: stale marker
//             info{node="new"}               v   v
//     peer    info{node="old"}     v   v   x
//             info{node="new"}             v   v   v
//                                          ^^ "new" is left out, as the leader still has "old"
import { append, overlap, type Ranges, rangeFrom, subtract, unionOf } from '../../model/ranges.ts';
import { searchFirst } from '../../model/search.ts';
import type { TimeRange } from '../../model/time.ts';
import { type Lifetime, type Run, shownIn } from './lifetime.ts';
import type { Overruling, Verdict } from './presence.ts';
import { type Timeline, turnsOf } from './turns.ts';

/** A replacement may be this many intervals newer than the series that it replaces. */
const MAX_NEWER = 2.5;

/** The series of a group that have one lifetime. */
export interface Member {
  readonly lifetime: Lifetime;
  /** The times of each replica's samples, while one of these series is held back. */
  scrapes?: () => readonly Float64Array[];
}

interface Compared extends Timeline {
  readonly member: Member;
  readonly live: readonly (readonly Run[])[];
}

/** A stretch in which one replica has a series and another does not. */
interface OneSided extends TimeRange {
  /** When that began, not counting interruptions in which one of the two had no series at all. */
  readonly sinceMs: number;
  /** The other replica's run that ended then. Unset if the series began on this replica alone. */
  readonly ended: Run | undefined;
}

/** Compares the series of one replica set that share a metric name, `job` and `instance`. */
export class Replacements {
  readonly #compared = new Map<Member, Compared>();
  readonly #hasInstance: boolean;
  /** For each replica, when it has any of the series live, and when one of them begins. */
  readonly #live: Ranges[];
  readonly #beginningsMs: Float64Array[];
  readonly #turns: Ranges[];
  /** For each replica, the times in its turns at which it marked one series stale and began another. */
  readonly #swapsMs: Set<number>[];
  readonly #pairs = new Map<string, Pair>();

  constructor(members: readonly Member[], hasInstance: boolean) {
    this.#hasInstance = hasInstance;
    const runsByReplica = members[0].lifetime.runs.map((_, replica) =>
      members.flatMap(({ lifetime }) => lifetime.runs[replica]),
    );
    this.#beginningsMs = runsByReplica.map((runs) =>
      Float64Array.from(runs, ({ startMs }) => startMs).sort(),
    );
    for (const member of members) {
      const { runs } = member.lifetime;
      const live = runs.map((own, replica) => own.map((run) => this.#endEarly(run, replica)));
      this.#compared.set(member, { member, live, shown: runs.map(shownIn) });
    }
    const all = [...this.#compared.values()];
    this.#live = runsByReplica.map((_, replica) => unionOf(all.map(({ live }) => live[replica])));
    const heldByReplica: HeldRun[][] = [];
    this.#turns = turnsOf(all, this.#live, (replica, timeMs) => {
      if (this.#begins(replica, timeMs)) return undefined;
      heldByReplica[replica] ??= heldRunsOf(all, replica);
      const held = heldByReplica[replica];
      const run = held[searchFirst(held.length, (at) => held[at].endMs > timeMs)];
      return run && run.startMs <= timeMs ? run.member.scrapes?.()[replica] : undefined;
    });
    this.#swapsMs = runsByReplica.map((runs, replica) => {
      const markersMs = runs.filter(isMarked).map(({ endMs }) => endMs);
      const turns = this.#turns[replica];
      return new Set(markersMs.filter((ms) => this.#begins(replica, ms) && has(turns, ms)));
    });
  }

  /** Nothing if the other series have no bearing on this one. */
  verdictOn(member: Member): Verdict | undefined {
    const { live, shown } = this.#compared.get(member) as Compared;
    const { intervalMs } = member.lifetime;
    const overrulings: Overruling[] = [];
    this.#turns.forEach((turns, by) => {
      const replaced = shown.flatMap((own, other) => {
        if (other === by || turns.length === 0) return [];
        const pair = this.#pairOf(by, other);
        const stretches = pair.oneSided(subtract(own, shown[by]), live[by], intervalMs);
        return stretches.map((stretch) => pair.whereReplaced(stretch, intervalMs));
      });
      for (const range of overlap(unionOf(replaced), turns)) overrulings.push({ ...range, by });
    });
    const swapsMs = member.lifetime.runs.flatMap((runs, replica) =>
      runs
        .flatMap(({ startMs, endMs }) => [startMs, endMs])
        .filter((timeMs) => this.#swapsMs[replica].has(timeMs)),
    );
    if (overrulings.length === 0 && swapsMs.length === 0) return undefined;
    return { overrulings, keepsTime: (timeMs) => swapsMs.includes(timeMs) };
  }

  /**
   * After a reload, Prometheus marks the old series stale only two intervals after it begins the new
   * ones. A scrape that begins a series of the group, and has no value for this one, ends it too.
   */
  #endEarly(run: Run, replica: number): Run {
    const beginningsMs = this.#beginningsMs[replica];
    const next = searchFirst(beginningsMs.length, (at) => beginningsMs[at] > run.lastValueMs);
    const endMs = beginningsMs[next];
    return this.#hasInstance && endMs < run.endMs ? { ...run, endMs, endsWhenDue: false } : run;
  }

  #begins(replica: number, timeMs: number): boolean {
    const beginningsMs = this.#beginningsMs[replica];
    const next = searchFirst(beginningsMs.length, (at) => beginningsMs[at] >= timeMs);
    return beginningsMs[next] === timeMs;
  }

  #pairOf(by: number, other: number): Pair {
    const key = `${by} ${other}`;
    let pair = this.#pairs.get(key);
    if (!pair) {
      pair = new Pair(overlap(this.#live[by], this.#live[other]), this.#hasInstance);
      pair.findReplacements(
        Array.from(this.#compared.values(), ({ live, member }) => ({
          own: live[by],
          others: live[other],
          intervalMs: member.lifetime.intervalMs,
        })),
      );
      this.#pairs.set(key, pair);
    }
    return pair;
  }
}

interface PossibleReplacements {
  /** Both the starts and the ends rise. */
  readonly list: OneSided[];
  /** Their union. */
  readonly ranges: TimeRange[];
}

const NONE: PossibleReplacements = { list: [], ranges: [] };

/** What the replica whose turn it is has, and one other replica lacks. */
class Pair {
  /** When both have some series of the group live, and how much of that lies before each range. */
  readonly #bothLive: Ranges;
  readonly #beforeMs: number[] = [0];
  readonly #hasInstance: boolean;
  /** By `#kindOf`. */
  readonly #replacements = new Map<string, PossibleReplacements>();

  constructor(bothLive: Ranges, hasInstance: boolean) {
    this.#bothLive = bothLive;
    this.#hasInstance = hasInstance;
    for (const [i, { startMs, endMs }] of bothLive.entries())
      this.#beforeMs.push(this.#beforeMs[i] + (endMs - startMs));
  }

  findReplacements(
    series: readonly { own: Ranges; others: readonly Run[]; intervalMs: number }[],
  ): void {
    const all = series.flatMap(({ own, others, intervalMs }) =>
      this.oneSided(subtract(own, others), others, intervalMs)
        .map((stretch) => ({ ...stretch, startMs: stretch.sinceMs }))
        // While the other replica is away it lacks every series, which makes none a replacement.
        .filter(
          ({ startMs, endMs, ended }) =>
            !ended || this.#comparedMs(startMs, endMs) > (ended.endsWhenDue ? intervalMs / 4 : 0),
        ),
    );
    for (const stretch of all.sort((a, b) => a.startMs - b.startMs)) {
      const kind = this.#kindOf(stretch, stretch.ended !== undefined);
      const { list, ranges } = this.#replacements.get(kind) ?? { list: [], ranges: [] };
      if (!this.#counts(stretch) || stretch.endMs <= (list.at(-1)?.endMs ?? -Infinity)) continue;
      list.push(stretch);
      append(ranges, stretch.startMs, stretch.endMs);
      this.#replacements.set(kind, { list, ranges });
    }
  }

  /** Says of each range, in which a replica with the runs `others` lacks a series, how that began. */
  oneSided(ranges: Ranges, others: readonly Run[], intervalMs: number): OneSided[] {
    let last: OneSided | undefined;
    return ranges.map(({ startMs, endMs }) => {
      const run = others[searchFirst(others.length, (at) => others[at].startMs > startMs) - 1];
      if (run?.endMs === startMs || run?.shownUntilMs === startMs)
        last = { startMs, endMs, sinceMs: run.endMs, ended: run };
      else if (last && this.#comparedMs(last.endMs, startMs) < intervalMs / 2)
        last = { ...last, startMs, endMs };
      else last = { startMs, endMs, sinceMs: startMs, ended: undefined };
      return last;
    });
  }

  /** The parts of a stretch of the other replica in which this one has a replacement. */
  whereReplaced(stretch: OneSided, intervalMs: number): Ranges {
    if (!this.#counts(stretch)) return [];
    // One of the two series must be new. If each replica has only lost one, both had the pair before.
    const kinds = stretch.ended ? [false] : this.#hasInstance ? [false, true] : [true];
    const found: Ranges[] = [];
    for (const hasEnded of kinds) {
      const { list, ranges } = this.#replacements.get(this.#kindOf(stretch, hasEnded)) ?? NONE;
      // A pod that one replica sees a moment early must not hide what the other has had all day.
      const isTooNew = (at: number): boolean =>
        this.#comparedMs(stretch.sinceMs, list[at].sinceMs) > MAX_NEWER * intervalMs;
      const last = list[searchFirst(list.length, isTooNew) - 1];
      if (!last || last.endMs <= stretch.startMs) continue;
      const endMs = Math.min(stretch.endMs, last.endMs);
      found.push(overlap([{ startMs: stretch.startMs, endMs }], ranges));
    }
    return unionOf(found);
  }

  /** Without `instance`, a series that has ended counts only if it was marked stale; see `#kindOf`. */
  #counts({ ended }: OneSided): boolean {
    return this.#hasInstance || !ended || isMarked(ended);
  }

  /**
   * Series without `instance` can come from unrelated targets. There, one replaces another only if a
   * replica marked one stale at the very time at which it began the other.
   */
  #kindOf({ sinceMs }: OneSided, hasEnded: boolean): string {
    return this.#hasInstance ? `${hasEnded}` : `${hasEnded} ${sinceMs}`;
  }

  /** For how much of the time between two moments both replicas have some series live. */
  #comparedMs(fromMs: number, toMs: number): number {
    return this.#bothLiveBefore(toMs) - this.#bothLiveBefore(fromMs);
  }

  #bothLiveBefore(timeMs: number): number {
    const ranges = this.#bothLive;
    const at = searchFirst(ranges.length, (each) => ranges[each].endMs > timeMs);
    return this.#beforeMs[at] + (at < ranges.length ? Math.max(0, timeMs - ranges[at].startMs) : 0);
  }
}

interface HeldRun extends TimeRange {
  readonly member: Member;
}

/** A replica's runs of the series that are held back, but none that lies within another. */
function heldRunsOf(all: readonly Compared[], replica: number): HeldRun[] {
  const runs = all.flatMap(({ member, live }) =>
    member.scrapes ? live[replica].map(({ startMs, endMs }) => ({ startMs, endMs, member })) : [],
  );
  const outer: HeldRun[] = [];
  for (const run of runs.sort((a, b) => a.startMs - b.startMs))
    if (run.endMs > (outer.at(-1)?.endMs ?? -Infinity)) outer.push(run);
  return outer;
}

function isMarked({ endMs, shownUntilMs }: Run): boolean {
  return endMs === shownUntilMs;
}

function has(ranges: Ranges, timeMs: number): boolean {
  return (rangeFrom(ranges, timeMs)?.startMs ?? Infinity) <= timeMs;
}
