import {
  lengthOf,
  overlap,
  overlaps,
  type Ranges,
  rangeFrom,
  subtract,
  union,
} from '../../model/ranges.ts';
import { ALL_TIME, type TimeRange } from '../../model/time.ts';
import type { Gap, ReplicaCoverage, SetCoverage } from './answer.ts';
import type { History } from './history.ts';
import type { MetricDifference } from './metric-names.ts';
import { type Hold, Tally, type Target, Targets } from './tally.ts';
import { BEGINS_APART, compareHistories, PHASE } from './target.ts';

const MAX_DRIFT_EXAMPLES = 100;
const MAX_ABSENCES = 16;
const BYTES_PER_POSSIBLE_GAP = 200;

export type Member = Pick<ReplicaCoverage, 'url' | 'labels' | 'error'>;

class GapTally {
  readonly away: Tally;
  readonly unreachable: Tally;

  constructor(range: TimeRange, hold: Hold) {
    this.away = new Tally(range, hold);
    this.unreachable = new Tally(range, hold);
  }

  get gaps(): Gap[] {
    return (['away', 'unreachable'] as const)
      .flatMap((cause) => this[cause].stretches.map((stretch) => ({ ...stretch, cause })))
      .sort((a, b) => a.start - b.start);
  }
}

/** What is known so far of one replica. */
export class ReplicaTally extends GapTally {
  readonly url: string;
  readonly labels: Member['labels'];
  error: string | undefined;
  lacksAny = false;
  /** Whether it scraped any of the selected targets within the range. */
  hasTargets = false;
  metrics: MetricDifference | undefined;
  /** When it scraped any target. */
  readonly running: Tally;
  readonly only: Tally;
  readonly onlyTargets: Targets;
  readonly drift: Targets;

  constructor({ url, labels, error }: Member, range: TimeRange, hold: Hold) {
    super(range, hold);
    this.url = url;
    this.labels = labels;
    this.error = error;
    this.running = new Tally(ALL_TIME, hold);
    this.only = new Tally(range, hold);
    this.onlyTargets = new Targets(hold, 0);
    this.drift = new Targets(hold, MAX_DRIFT_EXAMPLES);
  }
}

/** A target that some replica lacks at an end of its life. That is a gap if the replica was away. */
interface PossibleGap {
  readonly target: Target;
  readonly intervalMs: number;
  readonly isInRange: boolean;
  /** When all its copies stop, if they do so without a stale marker. */
  readonly breaksOffMs: number | undefined;
  readonly copies: readonly { replica: ReplicaTally; absent: Ranges; untilMs: number }[];
}

/** Adds up the targets of one replica set, one by one. It does no I/O. */
export class SetTally {
  readonly name: string;
  readonly range: TimeRange;
  readonly replicas: ReplicaTally[] = [];
  labels: SetCoverage['labels'];
  error: string | undefined;
  metricsError: string | undefined;
  longestIntervalMs = 0;
  readonly #gaps: GapTally;
  readonly #hold: Hold;
  readonly #possibleGaps: PossibleGap[] = [];
  readonly #targets: Targets;
  #nextId = 0;
  #firstScrapeMs = Infinity;
  #lastScrapeMs = -Infinity;

  constructor(name: string, range: TimeRange, hold: Hold) {
    this.name = name;
    this.range = range;
    this.#hold = hold;
    this.#gaps = new GapTally(range, hold);
    this.#targets = new Targets(hold, 0);
  }

  get hasTargets(): boolean {
    return this.#targets.size > 0;
  }

  /** From the first scrape that was read to the last. It has no end while scrapes go on. */
  get scraped(): TimeRange {
    return { startMs: this.#firstScrapeMs, endMs: this.#lastScrapeMs };
  }

  /** Whether a replica, as far as the targets so far show, was not running where it lacks one. */
  get suspectsOutage(): boolean {
    return this.#possibleGaps.some((possible) =>
      possible.copies.some(
        ({ replica, absent }) =>
          overlaps(subtract(absent, replica.running.ranges), this.range) ||
          overlaps(this.#outageAfter(possible), this.range),
      ),
    );
  }

  /** The replica with this URL, which is added if it is new. */
  addReplica(member: Member): ReplicaTally {
    const known = this.replicas.find(({ url }) => url === member.url);
    const replica = known ?? new ReplicaTally(member, this.range, this.#hold);
    if (!known) this.replicas.push(replica);
    replica.error ??= member.error;
    return replica;
  }

  /** Takes one target, with a history for each of `replicas`. `nameOf` is valid only in this call. */
  add(
    nameOf: () => string,
    replicas: readonly ReplicaTally[],
    histories: readonly History[],
  ): void {
    const found = compareHistories(histories);
    let name: string | undefined;
    const target = { id: this.#nextId++, name: () => (name ??= nameOf()) };
    const isInRange = overlaps(found.life, this.range);
    if (isInRange) this.#targets.add(target);
    this.#firstScrapeMs = Math.min(this.#firstScrapeMs, found.life[0]?.startMs ?? Infinity);
    this.#lastScrapeMs = Math.max(this.#lastScrapeMs, found.life.at(-1)?.endMs ?? -Infinity);
    this.longestIntervalMs = Math.max(this.longestIntervalMs, found.intervalMs);
    this.#gaps.away.add(found.away, target);
    this.#gaps.unreachable.add(found.unreachable, target);
    found.replicas.forEach((own, i) => {
      const replica = replicas[i];
      replica.running.add(histories[i].running);
      replica.hasTargets ||= overlaps(histories[i].running, this.range);
      replica.away.add(own.away, target);
      replica.unreachable.add(own.unreachable, target);
      replica.lacksAny ||= overlaps(own.lacks, this.range);
      if (replica.only.add(own.only, target)) replica.onlyTargets.add(target);
    });
    const endMs = found.life.at(-1)?.endMs ?? Infinity;
    const breaksOffMs = found.breaksOff && endMs < this.range.endMs ? endMs : undefined;
    const isAbsent = found.replicas.some(({ absent }) => overlaps(absent, this.range));
    if (breaksOffMs === undefined && !isAbsent) return;
    const copies = found.replicas.map(({ absent, untilMs }, i) => ({
      replica: replicas[i],
      absent: this.#bounded(absent),
      untilMs,
    }));
    const kept = target.name();
    this.#hold(
      kept.length + BYTES_PER_POSSIBLE_GAP * copies.reduce((n, c) => n + c.absent.length, 1),
    );
    this.#possibleGaps.push({
      target: { id: target.id, name: () => kept },
      intervalMs: found.intervalMs,
      isInRange,
      breaksOffMs,
      copies,
    });
  }

  /** To be called once, after the last target. */
  finish(): SetCoverage {
    for (const possible of this.#possibleGaps) this.#settle(possible);
    const areAllCompared = !this.metricsError && this.replicas.every(({ error }) => !error);
    const isAnyRead = this.replicas.some(({ error }) => !error);
    const tallies = [this.#gaps, ...this.replicas].flatMap((each) => [each.away, each.unreachable]);
    const resolutionMs = Math.max(
      ...[...tallies, ...this.replicas.map(({ only }) => only)].map((each) => each.resolutionMs),
    );
    return {
      set: this.name,
      labels: this.labels,
      start: this.range.startMs / 1000,
      end: this.range.endMs / 1000,
      targets: this.#targets.size,
      firstScrape: this.#firstScrapeMs < Infinity ? this.#firstScrapeMs / 1000 : undefined,
      replicas: this.replicas.map((replica) => describe(replica, areAllCompared)),
      gaps: isAnyRead ? this.#gaps.gaps : [],
      error: isAnyRead ? undefined : (this.error ?? 'no replica could be read in full'),
      metricsError: this.metricsError,
      resolution: resolutionMs / 1000 || undefined,
    };
  }

  /** Joins the last ranges of a target that comes and goes all day, to bound the memory. */
  #bounded(ranges: Ranges): Ranges {
    if (ranges.length <= MAX_ABSENCES) return ranges;
    const last = {
      startMs: ranges[MAX_ABSENCES - 1].startMs,
      endMs: ranges[ranges.length - 1].endMs,
    };
    return [...ranges.slice(0, MAX_ABSENCES - 1), last];
  }

  #settle(possible: PossibleGap): void {
    const { target, intervalMs, isInRange, copies } = possible;
    const outage = this.#outageAfter(possible);
    if (this.#gaps.away.add(outage, target)) this.#targets.add(target);
    for (const { replica, absent, untilMs } of copies) {
      const running = replica.running.ranges;
      const isDrift =
        untilMs === -Infinity &&
        overlap(absent, running).some((part) => lengthOf(part) > BEGINS_APART * intervalMs);
      if (isDrift) {
        for (const peer of copies)
          if (isInRange && peer.untilMs > -Infinity) peer.replica.drift.add(target);
        continue;
      }
      const isCutOff =
        outage.length > 0 && outage[0].startMs - untilMs <= BEGINS_APART * intervalMs;
      const sinceCut = isCutOff ? [{ startMs: untilMs, endMs: outage[0].endMs }] : outage;
      const away = subtract(union(absent, sinceCut), running);
      replica.away.add(
        away.filter((part) => lengthOf(part) > PHASE * intervalMs),
        target,
      );
    }
  }

  /** Where a target breaks off because all the replicas stopped: from then until one is back. */
  #outageAfter({ breaksOffMs: startMs, intervalMs, copies }: PossibleGap): Ranges {
    if (startMs === undefined) return [];
    // Other targets may have had one more scrape.
    const quietMs = startMs + intervalMs;
    const backMs = copies.map(
      ({ replica }) => rangeFrom(replica.running.ranges, quietMs)?.startMs ?? Infinity,
    );
    const endMs = Math.min(...backMs);
    return endMs > quietMs + intervalMs ? [{ startMs, endMs }] : [];
  }
}

function describe(replica: ReplicaTally, areAllCompared: boolean): ReplicaCoverage {
  const { url, labels, error, drift, metrics } = replica;
  if (error) {
    const nothing = { gaps: [], only: [], onlyTargets: 0, drift: { targets: 0, examples: [] } };
    return { url, labels, error, ...nothing, holdsEverything: null };
  }
  return {
    url,
    labels,
    gaps: replica.gaps,
    only: replica.only.stretches,
    onlyTargets: replica.onlyTargets.size,
    drift: { targets: drift.size, examples: drift.examples },
    ...metrics,
    holdsEverything:
      replica.lacksAny || metrics?.missingMetrics.count ? false : areAllCompared || null,
  };
}
