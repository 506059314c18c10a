// Decides which replica sets can evaluate parts, and for which of their targets.
import type { TimeRange } from '../../model/time.ts';
import type { ReplicaPlan, SetPlan } from '../../read/plan/plan.ts';
import { FULL_SCOPE, type Scope } from '../../read/plan/resolved-query.ts';
import type { RequestContext } from '../../read/request.ts';
import type { PushdownOutcome } from '../../telemetry/metrics.ts';
import type { Gaps, Target } from './gaps.ts';
import { NotPushedError } from './not-pushed.ts';
import { hasOtherSeries, type Selection } from './selection.ts';

/** A set whose replicas can evaluate parts. */
export interface Pushable {
  readonly set: SetPlan;
  /** The targets that all its replicas list, and that have `up`. */
  readonly targets: ReadonlyMap<string, Target['gaps']>;
  /** The other instances, which the reader has at every step. */
  readonly unverified: readonly string[];
}

interface Judging {
  /** What the aggregation reads, up to but without its end. */
  readonly range: TimeRange;
  /** The labels that the gateway adds to series or takes from them. */
  readonly edited: readonly string[];
  readonly gaps: Gaps;
  /** Gives `work` a context for its reads. */
  within<T>(work: (request: RequestContext) => Promise<T>, scope?: Scope): Promise<T>;
}

/** Gives how to push to the set, or why not, or nothing if it has none of the series. */
export async function judgeSet(
  selection: Selection,
  { range, edited, gaps, within }: Judging,
): Promise<Pushable | PushdownOutcome | undefined> {
  const { set, instances: lists, obstacle } = selection;
  if (obstacle) return obstacle;
  const instances = [...new Set(lists.flat())];
  // A lone replica has all that a read would get.
  const isLone = set.replicas.length === 1 && instances.length > 0;
  const known =
    isLone || instances.length === 0
      ? new Map<string, Target>()
      : await within((request) => gaps.of(set, instances, range, request), FULL_SCOPE);
  const jobs = isLone
    ? undefined
    : [...new Set([...known.values()].flatMap((target) => target.jobs))];
  if (await within((request) => hasOtherSeries(selection, jobs, edited, request)))
    return 'no_target';
  if (instances.length === 0) return undefined;

  const listings = lists.map((list) => new Set(list));
  const isSound = ([instance, { jobs }]: [string, Target]): boolean =>
    jobs.length > 0 && listings.every((listing) => listing.has(instance));
  const targets = new Map(
    [...known].filter(isSound).map(([instance, target]) => [instance, target.gaps]),
  );
  if (!isLone && targets.size === 0) return 'no_target';
  return {
    set,
    targets,
    unverified: [...known.keys()].filter((instance) => !targets.has(instance)),
  };
}

/** Throws if two of the sets may have the same series, which would then count twice. */
export function checkApart(
  pushed: readonly SetPlan[],
  others: readonly SetPlan[],
  edited: readonly string[],
): void {
  const keys = [...pushed, ...others].map(({ replicas }) => replicas[0].backend.setKey);
  // A series that is stored with an external label could pass for any set's.
  const mayStoreOne = ({ backend }: ReplicaPlan): boolean => {
    const names = backend.identity?.stored?.names;
    return !names || edited.some((name) => names.has(name));
  };
  if (new Set(keys).size < keys.length || others.some(({ replicas }) => replicas.some(mayStoreOne)))
    throw new NotPushedError('overlapping_sets');
}
