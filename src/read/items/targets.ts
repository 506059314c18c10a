import { z } from 'zod';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { Answer } from '../querier.ts';
import type { RequestContext } from '../request.ts';
import { askReplicas, checked, convertEach, looseList, setOf } from './ask-replicas.ts';
import { bestOf, findCopies, groupBy, timeScore } from './copies.ts';
import { isBoundByMatchers, labelsSchema, maySeeSeries, shownLabels } from './item-labels.ts';

const HEALTHS: readonly unknown[] = ['unknown', 'down', 'up'];

const activeSchema = z.looseObject({ labels: labelsSchema, scrapePool: z.string() });
const droppedSchema = z.looseObject({
  discoveredLabels: labelsSchema,
  scrapePool: z.string().optional(),
});
const replySchema = z.object({
  activeTargets: looseList,
  droppedTargets: looseList,
  droppedTargetCounts: z.record(z.string(), z.number()).nullish(),
});

type Dropped = z.infer<typeof droppedSchema>;

interface Targets {
  readonly activeTargets: z.infer<typeof activeSchema>[];
  readonly droppedTargets: Dropped[];
  /** Prometheus 2.42 has no such field, and later versions send null if it is not asked for. */
  readonly droppedTargetCounts?: Record<string, number> | null;
}

export interface TargetFilter {
  /** `active`, `dropped` or `any`. As in Prometheus, another word selects nothing. */
  readonly state: string;
  readonly scrapePool?: string;
}

/** A target is up if any replica reaches it, and is shown as of the latest such scrape. */
export async function findTargets(request: RequestContext, filter: TargetFilter): Promise<Targets> {
  // A dropped target has no series, so nothing says whose it is.
  const wants = (state: string): boolean =>
    [state, 'any'].includes(filter.state) && (state === 'active' || !isBoundByMatchers(request));
  const [active, dropped] = [wants('active'), wants('dropped')];
  if (!active && !dropped) return { activeTargets: [], droppedTargets: [] };
  const state = active && dropped ? 'any' : active ? 'active' : 'dropped';
  const { scrapePool } = filter;
  const answers = await askReplicas<Targets>(request, {
    route: 'targets',
    parameters: () => new URLSearchParams({ state, ...(scrapePool && { scrapePool }) }),
    parse: (data, replica) => parseTargets(request, data, replica, { state, scrapePool }),
    isEmpty: (value) => value.activeTargets.length + value.droppedTargets.length === 0,
  });
  const activeTargets = findCopies(
    answers.map(({ value }) => value.activeTargets),
    ({ scrapePool, labels, scrapeUrl }) => [scrapePool, labels, scrapeUrl],
    ({ scrapePool, labels }) => [scrapePool, labels],
  ).map((copies) =>
    bestOf(
      copies,
      ({ health }) => HEALTHS.indexOf(health),
      ({ lastScrape }) => timeScore(lastScrape),
    ),
  );
  const droppedTargets = findCopies(
    answers.map(({ value }) => value.droppedTargets),
    ({ discoveredLabels }) => discoveredLabels,
    // What discovery adds, such as the path of a file, may differ between replicas.
    ({ discoveredLabels }) =>
      Object.entries(discoveredLabels).filter(([name]) => !name.startsWith('__meta_')),
  ).map(([first]) => first);
  if (answers.every(({ value }) => value.droppedTargetCounts === undefined))
    return { activeTargets, droppedTargets };
  const droppedTargetCounts = dropped ? countDropped(answers, request.dedup) : null;
  return { activeTargets, droppedTargets, droppedTargetCounts };
}

/** The filter is applied again, as not every backend knows its parameters. */
async function parseTargets(
  request: RequestContext,
  data: unknown,
  replica: ReplicaPlan,
  { state, scrapePool }: TargetFilter,
): Promise<Targets> {
  const reply = checked(replySchema, data);
  const isWanted = (pool = scrapePool): boolean => !scrapePool || pool === scrapePool;
  const active = state === 'dropped' ? [] : reply.activeTargets;
  const dropped = state === 'active' ? [] : reply.droppedTargets;
  return {
    activeTargets: await convertEach(request, active, activeSchema, (target) => {
      const labels = shownLabels(request, target.labels, replica);
      const isShown = isWanted(target.scrapePool) && maySeeSeries(request, 'up', labels);
      return isShown ? { ...target, labels } : undefined;
    }),
    droppedTargets: await convertEach(request, dropped, droppedSchema, (target) => {
      const discoveredLabels = shownLabels(request, target.discoveredLabels, replica);
      return isWanted(target.scrapePool) ? { ...target, discoveredLabels } : undefined;
    }),
    droppedTargetCounts: reply.droppedTargetCounts,
  };
}

/** For each pool, the highest count within each set, summed over the sets. */
function countDropped(answers: readonly Answer<Targets>[], dedup: boolean): Record<string, number> {
  const totals = new Map<string, number>();
  const sets = groupBy(answers, ({ replica }) => (dedup ? setOf(replica) : replica));
  for (const ofSet of sets.values()) {
    const highest = new Map<string, number>();
    for (const [pool, count] of ofSet.flatMap(({ value }) => countsOf(value)))
      highest.set(pool, Math.max(count, highest.get(pool) ?? 0));
    for (const [pool, count] of highest) totals.set(pool, count + (totals.get(pool) ?? 0));
  }
  return Object.fromEntries(totals);
}

function countsOf({ droppedTargetCounts, droppedTargets }: Targets): [string, number][] {
  if (droppedTargetCounts) return Object.entries(droppedTargetCounts);
  const pools = groupBy(droppedTargets, (each) => each.scrapePool ?? each.discoveredLabels.job);
  return Array.from(pools, ([pool = '', targets]) => [pool, targets.length]);
}
