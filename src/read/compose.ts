import type { Query } from '../model/query.ts';
import { isEmpty } from '../model/time.ts';
import { diagnoseEmpty } from './diagnosis.ts';
import { SetDownError } from './fanout/failover.ts';
import { checkPartial } from './partial.ts';
import { isRulers, type Plan, planRead, whyUnidentified } from './plan/plan.ts';
import { isEcho, isInScope } from './plan/resolved-query.ts';
import type { Querier, SelectOptions } from './querier.ts';
import { replica } from './replica.ts';
import { replicaSets } from './replica-sets.ts';
import type { RequestContext } from './request.ts';

const SAMPLES_WITHOUT_PLACE = 100_000;

/** The whole gateway. Every route that reads does so through this. */
export const fleetQuerier: Querier<Query> = limited(scoped(planned(replicaSets(replica))));

/** Waits for a place among `limits.concurrent_reads`, and ends an answer that grows too large. */
function limited(inner: Querier<Query>): Querier<Query> {
  return {
    async *select(query, request, options) {
      // An echo is this gateway's own query, sent back by a backend that reads from it. It is answered
      // before admission, because the read that caused it holds a place while it waits.
      if (isEcho(query, request.fleet)) {
        request.fleet.wasEchoed = true;
        return;
      }
      if (query.matchers.length === 0 || isEmpty(query.range)) return;
      await request.admit();
      for await (const batch of inner.select(query, request, options)) {
        request.checkSize();
        checkPartial(request);
        // A query that gave up its place while it waited needs it again before the reader has much to do.
        if (request.place && request.report.stats.samples > SAMPLES_WITHOUT_PLACE)
          await request.place.resume();
        yield batch;
      }
      checkPartial(request);
      if (request.place) await request.place.resume();
    },
    async ask(query, request, question) {
      await request.admit();
      const answers = await inner.ask(query, request, question);
      checkPartial(request);
      return answers;
    },
  };
}

/** Checks each series against the matchers that the client is bound to. The plan has them too. */
function scoped(inner: Querier<Query>): Querier<Query> {
  return {
    select(query, request, options) {
      const { scope } = request;
      // A backend could be careless with matchers, so each series is checked, which blocks would evade.
      const checked: SelectOptions | undefined =
        scope.matchers.length > 0
          ? { ...options, inBlocks: false, filter: (labels) => isInScope(labels, scope) }
          : options;
      return inner.select(query, request, checked);
    },
    ask: (query, request, question) => inner.ask(query, request, question),
  };
}

/** Decides which replica sets a query needs, and decides again once if the fleet has just changed. */
function planned(sets: Querier<Plan>): Querier<Query> {
  const planFor = async (
    query: Query,
    request: RequestContext,
    onPlan: SelectOptions['onPlan'],
  ): Promise<Plan> => {
    // Planning waits for backends that have yet to say what they hold.
    const stopWaiting = request.place?.startWaiting();
    const plan = await planRead(
      query,
      request.fleet,
      request.scope,
      request.dedup,
      request.partialResponse,
    ).finally(stopWaiting);
    request.signal.throwIfAborted();
    // The fleet has logged these failures already.
    for (const backend of plan.unidentified) {
      const { fault, message } = whyUnidentified(backend);
      request.report.backends.push({ backend: backend.name, bytes: 0, error: message });
      backend.metrics.failed(fault);
    }
    onPlan?.(plan);
    return plan;
  };
  return {
    async *select(query, request, options) {
      const { report } = request;
      const seriesBefore = report.stats.series;
      // A caller's own merger has seen the first plan's replicas, and cannot begin again.
      for (let mayReplan = !options?.merger; ; mayReplan = false) {
        const plan = await planFor(query, request, options?.onPlan);
        const plannedMs = performance.now();
        try {
          yield* sets.select(plan, request, options);
        } catch (error) {
          if (!mayReplan || report.stats.series > seriesBefore) throw error;
          if (await waitForChangedFleet(error, request, plan, plannedMs)) continue;
          throw error;
        }
        reportUnasked(plan, request);
        if (report.stats.series === seriesBefore && !options?.merger) {
          report.answeredEmpty = true;
          report.diagnosis ??= diagnoseEmpty(
            { ...plan, sets: plan.sets.filter((set) => !isRulers(set, request.fleet)) },
            report.type === 'explain',
          );
        }
        return;
      }
    },
    async ask(query, request, question) {
      const plan = await planFor(query, request, question.onPlan);
      const answers = await sets.ask(plan, request, question);
      reportUnasked(plan, request);
      return answers;
    },
  };
}

/**
 * Notes the replicas that could not be asked, as they are down or have never answered. The set of
 * the latter may be unknown, so they count whenever a set of their group was read.
 */
function reportUnasked({ sets, unidentified }: Plan, { report }: RequestContext): void {
  if (unidentified.length === 0) return;
  const read = new Set(sets.flatMap(({ group, replicas }) => (replicas.length > 0 ? group : [])));
  const lost = new Set(
    sets.flatMap(({ absent = [], replicas }) => (replicas.length > 0 ? [] : absent)),
  );
  for (const backend of unidentified)
    if (read.has(backend.group) && !lost.has(backend))
      report.leftOut.set(backend, whyUnidentified(backend).message);
}

/** Says whether a change of the fleet is why a plan failed, and then waits for what a new plan needs. */
async function waitForChangedFleet(
  error: unknown,
  { fleet }: RequestContext,
  { sets }: Plan,
  plannedMs: number,
): Promise<boolean> {
  if (!(error instanceof SetDownError)) return false;
  if (!error.outdated) {
    const groups = sets.map(({ group }) => group);
    return fleet.findNewBackends(groups, plannedMs);
  }
  await Promise.all(fleet.backends.map(({ refreshing, identified }) => identified && refreshing));
  return true;
}
