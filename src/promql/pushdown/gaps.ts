// Finds from `up` when a replica lacks scrapes of a target that one of its peers has.
import { LRUCache } from 'lru-cache';
import { RangeEnds } from '../../dedup/range-ends.ts';
import type { Backend } from '../../fleet/backend.ts';
import { type Labels, labelValue } from '../../model/labels.ts';
import { anyOf } from '../../model/matchers.ts';
import { overlap, overlaps, type Ranges, subtract, union } from '../../model/ranges.ts';
import type { TimeRange } from '../../model/time.ts';
import { fleetQuerier } from '../../read/compose.ts';
import { UP } from '../../read/coverage/coverage.ts';
import type { History } from '../../read/coverage/history.ts';
import { Survey } from '../../read/coverage/survey.ts';
import type { Plan, ReplicaPlan, SetPlan } from '../../read/plan/plan.ts';
import type { RequestContext } from '../../read/request.ts';
import type { Lease, MemoryBudget } from '../../runtime/memory-budget.ts';
import { NotPushedError } from './not-pushed.ts';

/** This much more of `up` is read on each side, to see the scrapes around an end. */
const MARGIN_MS = 3 * 60_000;
/** Scrapes younger than this may still be on their way, so nothing is remembered of that time. */
const SETTLED_MS = 3 * 60_000;
/** Retention, backfills and deletions change the past without a restart. */
const REMEMBERED_MS = 15 * 60_000;
const CACHE_SHARE = 1 / 16;
const MAX_CACHE_BYTES = 64 * 1024 * 1024;
const ENTRY_BYTES = 512;
const RANGE_BYTES = 48;
/** For more targets than this, all of `up` is read, and not those by name. */
const MAX_NAMED_TARGETS = 500;
/** A `rate` that is written for a peer's shorter interval may be empty on this replica. */
const SPARSER = 1.5;

/** All the targets that have one `instance` label. They are taken as one. */
export interface Target {
  readonly range: TimeRange;
  /** Empty if no replica has its `up`. */
  readonly jobs: readonly string[];
  /** For each replica, when it lacks scrapes that a peer has. */
  readonly gaps: readonly Ranges[];
  readonly readAtMs: number;
}

export class Gaps {
  readonly #budget: MemoryBudget;
  readonly #cache: LRUCache<string, Target>;
  #lease: Lease;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
    this.#lease = this.#newLease();
    this.#cache = new LRUCache({
      maxSize: Math.ceil(Math.min(MAX_CACHE_BYTES, budget.limit * CACHE_SHARE)),
      sizeCalculation: ({ gaps }, key) => key.length + bytesOf(gaps),
    });
  }

  /** The targets by their instances, with a gap list for each of the set's replicas. `request` must have the full scope. */
  async of(
    set: SetPlan,
    instances: readonly string[],
    range: TimeRange,
    request: RequestContext,
  ): Promise<Map<string, Target>> {
    // The fingerprint changes with a restart. A forwarded header may choose a tenant.
    const servers = set.replicas.map(
      ({ backend }) => backend.identity?.fingerprint ?? backend.name,
    );
    const prefix = `${servers.map((each) => each.slice(-24))} ${set.name} `;
    const keyOf = (instance: string): string => prefix + instance;
    const cache = request.caller.forwardsHeaders ? undefined : this.#cache;
    const nowMs = Date.now();
    const targets = new Map<string, Target>();
    const unfinished = new Map<string, Target>();
    for (const instance of instances) {
      const known = cache?.get(keyOf(instance));
      if (!known || nowMs - known.readAtMs > REMEMBERED_MS) continue;
      if (known.range.startMs > range.startMs || known.range.endMs <= range.startMs) continue;
      (known.range.endMs >= range.endMs ? targets : unfinished).set(instance, known);
    }
    const remember = (instance: string, target: Target): void => {
      targets.set(instance, target);
      const settled = { ...target.range, endMs: Math.min(target.range.endMs, nowMs - SETTLED_MS) };
      if (settled.endMs > settled.startMs) cache?.set(keyOf(instance), clipped(target, settled));
    };

    if (unfinished.size > 0) {
      const startMs = [...unfinished.values()].reduce(
        (least, known) => Math.min(least, known.range.endMs - 1),
        Infinity,
      );
      const ends = await readTargets(set, [...unfinished.keys()], { ...range, startMs }, request);
      for (const [instance, end] of ends) {
        const joined = join(unfinished.get(instance), end);
        if (joined) remember(instance, joined);
      }
    }
    const unknown = instances.filter((instance) => !targets.has(instance));
    if (unknown.length > 0)
      for (const [instance, target] of await readTargets(set, unknown, range, request))
        remember(instance, target);
    this.#charge();
    return targets;
  }

  #charge(): void {
    try {
      this.#lease.add(this.#cache.calculatedSize - this.#lease.bytes);
    } catch {
      this.#forget();
    }
  }

  #forget(): void {
    this.#cache.clear();
    this.#lease.release();
    this.#lease = this.#newLease();
  }

  #newLease(): Lease {
    return this.#budget.lease(() => this.#forget());
  }
}

function bytesOf(gaps: Target['gaps']): number {
  return gaps.reduce((sum, { length }) => sum + RANGE_BYTES * length, ENTRY_BYTES);
}

function clipped(target: Target, range: TimeRange): Target {
  return { ...target, range, gaps: target.gaps.map((gaps) => overlap(gaps, [range])) };
}

/** Unset if a replica now lacks what it had where the two overlap, as one does that has been wiped. */
function join(known: Target | undefined, end: Target): Target | undefined {
  if (!known) return undefined;
  const hasLost = (gaps: Ranges, i: number): boolean =>
    overlaps(subtract(gaps, known.gaps[i]), known.range);
  if (end.gaps.some(hasLost)) return undefined;
  return {
    range: { startMs: known.range.startMs, endMs: end.range.endMs },
    jobs: [...new Set([...known.jobs, ...end.jobs])],
    gaps: known.gaps.map((gaps, i) => union(gaps, end.gaps[i])),
    readAtMs: known.readAtMs,
  };
}

async function readTargets(
  set: SetPlan,
  instances: readonly string[],
  range: TimeRange,
  request: RequestContext,
): Promise<Map<string, Target>> {
  const readAtMs = Date.now();
  const none: Target = { range, jobs: [], gaps: set.replicas.map(() => []), readAtMs };
  const targets = new Map(instances.map((instance) => [instance, none]));
  const backends = set.replicas.map(({ backend }) => backend);
  const add = (labels: Labels, live: readonly Backend[], histories: readonly History[]): void => {
    const instance = labelValue(labels, 'instance');
    const before = targets.get(instance);
    // If a replica has failed, the whole read is thrown away below.
    if (!before || live.length < backends.length) return;
    const gaps = gapsIn(
      backends.map((backend) => histories[live.indexOf(backend)]),
      range,
    );
    request.lease.add(bytesOf(gaps));
    targets.set(instance, {
      range,
      jobs: [...new Set([...before.jobs, labelValue(labels, 'job')])],
      gaps: before.gaps.map((known, i) => union(known, gaps[i])),
      readAtMs,
    });
  };
  const read = { startMs: range.startMs - MARGIN_MS, endMs: range.endMs + MARGIN_MS };
  // A scrape that is overdue lowers a `rate` at the live edge, even if it is only still running.
  const ends = new RangeEnds(read.startMs, read.endMs, readAtMs).strict();
  const survey = new Survey(
    request.samples,
    () => ends,
    (labels, live, histories) =>
      add(
        labels,
        live.map(({ plan }) => plan.backend),
        histories,
      ),
  );
  let asked: readonly ReplicaPlan[] = [];
  const onPlan = (plan: Plan): void => {
    keepOnly(plan, set);
    asked = plan.sets[0].replicas.filter(({ backend }) => backends.includes(backend));
    plan.sets = [{ ...plan.sets[0], replicas: asked }];
  };
  const named = instances.length > MAX_NAMED_TARGETS ? [] : [anyOf('instance', instances)];
  for await (const _ of fleetQuerier.select({ range: read, matchers: [UP, ...named] }, request, {
    merger: survey,
    onPlan,
  }));
  if (asked.filter((replica) => survey.hasRead(replica)).length < backends.length)
    throw new NotPushedError('error');
  return targets;
}

/** Takes the other sets out of a plan. */
export function keepOnly(plan: Plan, { name }: SetPlan): void {
  plan.sets = plan.sets.filter((set) => set.name === name);
  // The fleet has changed since the query began.
  if (plan.sets.length !== 1) throw new NotPushedError('error');
}

/** For each replica, when a peer has reached the target and it has not, or has tried and it has not. */
function gapsIn(histories: readonly History[], range: TimeRange): Ranges[] {
  const up = histories.map((history) => history.up).reduce(union);
  const down = histories.map((history) => history.down).reduce(union);
  const removed = histories.map((history) => history.removed).reduce(union);
  return histories.map((own) => {
    const isSparse = histories.some(
      ({ intervalMs }) => intervalMs > 0 && own.intervalMs >= SPARSER * intervalMs,
    );
    const gaps = isSparse ? [range] : subtract(union(up, subtract(down, own.down)), own.up);
    // A replica that stopped before it could mark a removed target stale shows it for a lookback longer.
    const unmarked = removed
      .filter((time) => !overlaps(own.removed, time))
      .map(({ startMs }) => ({ startMs, endMs: startMs + 1 }));
    return overlap(union(gaps, unmarked), [range]);
  });
}
