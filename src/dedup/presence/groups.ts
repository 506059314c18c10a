// Sorts the series of a query into the groups that are compared, and remembers their lifetimes until
// their metric has passed.
import { compareBytes, LabelCursor, type Labels, METRIC_NAME } from '../../model/labels.ts';
import { overlap, type Ranges, subtract } from '../../model/ranges.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Copy } from '../copy.ts';
import { GroupKey, type Kind } from './group-key.ts';
import { type Lifetime, type Run, shownIn, spansRange, THROUGHOUT } from './lifetime.ts';
import type { Verdict } from './presence.ts';
import { type Member, Replacements } from './replacements.ts';

const GROUP_BYTES = 200;
const MEMBER_BYTES = 250;
const RUN_BYTES = 120;
/** Replicas that differ for no longer than this many intervals have seen one change a scrape apart. */
const BRIEF = 1.5;

const NO_NAME = new Uint8Array(0);
const NAME = Buffer.from(METRIC_NAME);

/** Series that replicas have at different times, so that other series may decide where they exist. */
export interface Dispute {
  readonly group: Group;
  readonly member: Member;
  /** False where the union, with the leader's times, is right in all but rare cases. */
  readonly isLasting: boolean;
}

/** A member of a group, and its dispute if it has one. */
interface Judged {
  readonly member: Member;
  readonly dispute: Dispute | undefined;
}

export class Group {
  readonly kind: Kind;
  readonly #range: TimeRange;
  /** Of the series that every replica has throughout: each replica's earliest last sample. */
  #lastValuesMs: number[] | undefined;
  /** The other series, by a hash of their lifetime. */
  #judged: Map<number, Judged[]> | undefined;
  #firing: Lifetime | undefined;
  #replacements: Replacements | undefined;
  #verdicts: Map<Member, Verdict | undefined> | undefined;

  constructor(kind: Kind, range: TimeRange) {
    this.kind = kind;
    this.#range = range;
  }

  /** The hot path. */
  addThroughout(copies: readonly Copy[]): void {
    this.#replacements = this.#verdicts = undefined;
    this.#lastValuesMs ??= copies.map(() => Infinity);
    for (let i = 0; i < copies.length; i++) {
      const { chunks } = copies[i];
      this.#lastValuesMs[i] = Math.min(this.#lastValuesMs[i], chunks[chunks.length - 1].maxMs);
    }
  }

  /** The series of one target mostly have the same lifetime, which is kept and judged once. */
  add(lifetime: Lifetime, charge: (bytes: number) => void): Dispute | undefined {
    const key = hashOf(lifetime);
    this.#judged ??= new Map();
    const similar = this.#judged.get(key) ?? [];
    const same = similar.find(({ member }) => areEqual(member.lifetime, lifetime));
    if (same) return same.dispute;
    const member = { lifetime };
    const dispute = this.#disputeOver(member);
    similar.push({ member, dispute });
    this.#judged.set(key, similar);
    this.#replacements = this.#verdicts = undefined;
    charge(lifetime.runs.reduce((bytes, runs) => bytes + RUN_BYTES * runs.length, MEMBER_BYTES));
    return dispute;
  }

  /** The firing series of an alert sorts before the pending one. */
  setFiring(lifetime: Lifetime): void {
    this.#firing = lifetime === THROUGHOUT ? this.#throughout() : lifetime;
  }

  /** By the series that have been added so far. */
  verdictOn(member: Member): Verdict | undefined {
    if (this.kind === 'alert') return this.#verdictOnAlert(member.lifetime);
    if (!this.#replacements) {
      const members = [...(this.#judged?.values() ?? [])].flat().map((each) => each.member);
      if (this.#lastValuesMs) members.push({ lifetime: this.#throughout() });
      if (members.length < 2) return undefined;
      this.#replacements = new Replacements(members, this.kind === 'target');
    }
    this.#verdicts ??= new Map();
    if (!this.#verdicts.has(member))
      this.#verdicts.set(member, this.#replacements.verdictOn(member));
    return this.#verdicts.get(member);
  }

  /** What the leader has throughout is never left out, nor is what the replicas have at the same times. */
  #disputeOver(member: Member): Dispute | undefined {
    const [leader, ...peers] = member.lifetime.runs;
    if (spansRange(leader, this.#range)) return undefined;
    const differing = peers.map((peer) => differences(leader, peer));
    if (differing.every(({ length }) => length === 0)) return undefined;
    return { group: this, member, isLasting: isLasting(member.lifetime, differing) };
  }

  /** Every alert of any replica stays, but it is not pending while a replica has it firing. */
  #verdictOnAlert({ runs }: Lifetime): Verdict {
    const everywhere = runs.map(shownIn).reduce(overlap);
    const overrulings = (this.#firing?.runs ?? []).flatMap((firing, by) =>
      runs === this.#firing?.runs
        ? []
        : subtract(firing, everywhere).map(({ startMs, endMs }) => ({ startMs, endMs, by })),
    );
    return { overrulings, keepsTime: () => true };
  }

  #throughout(): Lifetime {
    const { startMs } = this.#range;
    const endMs = this.#range.endMs + 1;
    const runs = (this.#lastValuesMs ?? []).map((lastValueMs) => [
      { startMs, endMs, lastValueMs, endsWhenDue: false, shownUntilMs: endMs },
    ]);
    return { runs, intervalMs: 0 };
  }
}

export class Groups {
  /** An estimate of the memory that they take. */
  bytes = 0;
  readonly #groups = new Map<number | string, Group>();
  readonly #key = new GroupKey();
  /** The greatest metric name so far, and the hash of the last one. */
  #name: Uint8Array = NO_NAME;
  #lastNameHash = -1;
  readonly #charge = (bytes: number): void => {
    this.bytes += bytes;
  };

  /**
   * Whether a series sorts after all those of the metrics so far. Labels in upper case sort before
   * `__name__`, so a series that has one says nothing about that.
   */
  hasPassed(labels: Labels): boolean {
    if (this.#groups.size === 0 || this.#key.read(labels).nameHash === this.#lastNameHash)
      return false;
    const first = cursor.open(labels);
    if (!first.next() || first.compareName(NAME) !== 0) return false;
    return compareValue(first, this.#name) > 0;
  }

  /**
   * Adds a series with one copy for each replica, in leader order. `comparison` tells the lists of
   * replicas apart. Gives nothing if no other series can change this one.
   */
  add(
    comparison: number,
    labels: Labels,
    copies: readonly Copy[],
    lifetime: Lifetime,
  ): Dispute | undefined {
    const key = this.#key.read(labels);
    if (key.nameHash !== this.#lastNameHash) this.#noteName(labels, key);
    const id = key.idIn(comparison);
    let group = this.#groups.get(id);
    if (!group) {
      group = new Group(key.kind, copies[0].set.range);
      this.#groups.set(id, group);
      this.bytes += GROUP_BYTES + (typeof id === 'string' ? id.length : 0);
    }
    if (lifetime === THROUGHOUT) group.addThroughout(copies);
    if (key.isFiring) group.setFiring(lifetime);
    if (lifetime === THROUGHOUT) return undefined;
    if (key.kind === 'alert') return { group, member: { lifetime }, isLasting: false };
    return group.add(lifetime, this.#charge);
  }

  clear(): void {
    this.#groups.clear();
    this.#name = NO_NAME;
    this.#lastNameHash = -1;
    this.bytes = 0;
  }

  #noteName(labels: Labels, { nameHash }: GroupKey): void {
    this.#lastNameHash = nameHash;
    for (cursor.open(labels); cursor.next(); )
      if (cursor.compareName(NAME) === 0 && compareValue(cursor, this.#name) > 0)
        this.#name = labels.subarray(cursor.valueStart, cursor.end);
  }
}

/** `differing` has the leader's `differences` with each peer. */
function isLasting({ runs, intervalMs }: Lifetime, differing: readonly Ranges[]): boolean {
  const lastEndMs = Math.max(...runs.map((own) => own.at(-1)?.endMs ?? -Infinity));
  // A difference between these two times is a hole, as every replica has values on both sides.
  const allBegunMs = Math.max(...runs.map((own) => own.at(0)?.startMs ?? Infinity));
  const allGoOnMs = Math.min(...runs.map((own) => own.at(-1)?.lastValueMs ?? -Infinity));
  return differing.some((ranges) =>
    ranges.some(
      ({ startMs, endMs }) =>
        (startMs <= allBegunMs || endMs > allGoOnMs) &&
        (endMs - startMs > BRIEF * intervalMs || endMs === lastEndMs),
    ),
  );
}

/** Where one replica has the series live, and PromQL on the other does not show it. */
function differences(a: readonly Run[], b: readonly Run[]): TimeRange[] {
  return [...subtract(a, shownIn(b)), ...subtract(b, shownIn(a))];
}

function hashOf({ runs }: Lifetime): number {
  let hash = 0;
  for (const own of runs)
    for (const run of own) hash = mix(mix(hash, run.startMs), run.lastValueMs);
  return hash;
}

function mix(hash: number, timeMs: number): number {
  return Math.imul(hash ^ timeMs, 0x5bd1e995) ^ (hash >>> 15);
}

function areEqual(a: Lifetime, b: Lifetime): boolean {
  return a.runs.every(
    (runs, replica) =>
      runs.length === b.runs[replica].length &&
      runs.every((run, i) => {
        const { startMs, endMs, lastValueMs, shownUntilMs } = b.runs[replica][i];
        return (
          run.startMs === startMs &&
          run.endMs === endMs &&
          run.lastValueMs === lastValueMs &&
          run.shownUntilMs === shownUntilMs
        );
      }),
  );
}

const cursor = new LabelCursor();

function compareValue({ bytes, valueStart, end }: LabelCursor, value: Uint8Array): number {
  return compareBytes(bytes, valueStart, end, value, 0, value.length);
}
