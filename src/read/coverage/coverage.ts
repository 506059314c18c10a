import { RangeEnds } from '../../dedup/range-ends.ts';
import type { Backend } from '../../fleet/backend.ts';
import { formatSeries } from '../../model/format.ts';
import { decodeLabels, type Labels, METRIC_NAME } from '../../model/labels.ts';
import type { Matcher } from '../../model/matchers.ts';
import { intersect, isEmpty, type TimeRange } from '../../model/time.ts';
import { fleetQuerier } from '../compose.ts';
import { isRulers, type Plan, type SetPlan, whyUnidentified } from '../plan/plan.ts';
import { isInScope, type ResolvedQuery } from '../plan/resolved-query.ts';
import type { RequestContext } from '../request.ts';
import type { SetCoverage } from './answer.ts';
import { compareMetrics, type SelectedSet } from './metric-sources.ts';
import { type Member, type ReplicaTally, SetTally } from './set-tally.ts';
import { type OnTarget, Survey } from './survey.ts';

export const UP: Matcher = { name: METRIC_NAME, op: '=', value: 'up' };
/** This much more is read on each side, to tell an outage at an end from a target's own end. */
const MARGIN_MS = 30 * 60_000;
const DAY_MS = 86_400_000;

/**
 * The coverage of each replica set, for the targets that any of `selectors` matches, or for all.
 * The read must deduplicate. The answer names backends: see http/disclosure.ts for bound clients.
 */
export async function findCoverage(
  request: RequestContext,
  range: TimeRange,
  selectors: readonly (readonly Matcher[])[] = [],
): Promise<SetCoverage[]> {
  const queries = (selectors.length > 0 ? selectors : [[]]).map((matchers) => ({
    range,
    matchers: [UP, ...matchers.filter(({ name }) => name !== METRIC_NAME)],
  }));
  request.accept(queries);
  const coverage = new CoverageRead(request, range);
  for (const { matchers } of queries) await coverage.addTargets(matchers);
  if (queries.every(({ matchers }) => matchers.length > 1)) await coverage.checkOutages();
  await coverage.compareMetrics();
  return coverage.finish();
}

class CoverageRead {
  readonly #request: RequestContext;
  readonly #nowMs = Date.now();
  readonly #range: TimeRange;
  readonly #sets = new Map<string, SetTally>();
  readonly #replicas = new Map<Backend, ReplicaTally>();
  /** The plans of the selectors that have been read. A target that two match counts once. */
  readonly #done: Plan[] = [];

  constructor(request: RequestContext, { startMs, endMs }: TimeRange) {
    this.#request = request;
    this.#range = { startMs, endMs: Math.min(endMs, this.#nowMs) };
  }

  async addTargets(matchers: readonly Matcher[]): Promise<void> {
    const { report } = this.#request;
    const isInRange = ({ range }: SetPlan): boolean => !isEmpty(intersect(range, this.#range));
    const isNew = (labels: Labels): boolean =>
      !this.#done.some(({ resolved }) => isInScope(labels, resolved.query));
    const plan = await this.#survey(matchers, isInRange, (labels, live, histories) => {
      if (!isNew(labels)) return;
      report.stats.series++;
      this.#request.checkSize();
      const replicas = live.flatMap(({ plan }) => this.#replicas.get(plan.backend) ?? []);
      const nameOf = (): string => formatSeries(decodeLabels(labels));
      this.#sets.get(live[0].set.name)?.add(nameOf, replicas, histories);
    });
    if (plan) this.#done.push(plan);
  }

  /** A replica without any of the selected targets may have been running, as its others show. */
  async checkOutages(): Promise<void> {
    const names = [...this.#sets.values()].flatMap((set) => (set.suspectsOutage ? set.name : []));
    if (names.length === 0) return;
    const isSuspected = ({ name }: SetPlan): boolean => names.includes(name);
    await this.#survey([UP], isSuspected, (_, live, histories) => {
      for (const [i, { plan }] of live.entries())
        this.#replicas.get(plan.backend)?.running.add(histories[i].running);
    });
  }

  /** Equal `up` series do not show that the replicas kept the same metrics of those scrapes. */
  compareMetrics(): Promise<void> {
    const sets = [...this.#sets.values()].flatMap((tally) => this.#selectedOf(tally) ?? []);
    return compareMetrics(this.#request, sets);
  }

  finish(): SetCoverage[] {
    const restricted = this.#request.scope.matchers.length > 0 || undefined;
    return Array.from(this.#sets.values(), (set) => ({ ...set.finish(), restricted }));
  }

  /** Unset if the set has nothing to compare. */
  #selectedOf(set: SetTally): SelectedSet | undefined {
    const reached = this.#done.flatMap(({ resolved, sets }) =>
      sets.filter(({ name }) => name === set.name).map((plan) => ({ resolved, plan })),
    );
    const selections = reached.map(({ resolved }) => withoutUp(resolved));
    const replicas = [...this.#replicas]
      .filter(([, tally]) => set.replicas.includes(tally) && !tally.error)
      .map(([backend, tally]) => ({ backend, tally, selections }));
    if (!set.hasTargets || replicas.length < 2) return undefined;
    return { plan: reached[0].plan, tally: set, replicas };
  }

  #addSet(set: SetPlan, plan: Plan): void {
    const charge = (bytes: number): void => this.#request.lease.add(bytes);
    const known = this.#sets.get(set.name);
    const tally = known ?? new SetTally(set.name, intersect(set.range, this.#range), charge);
    this.#sets.set(set.name, tally);
    tally.error ??= set.absence;
    const backends = set.replicas.map(({ backend }) => backend);
    if (backends.length > 0) tally.labels ??= Object.fromEntries(backends[0].setLabels);
    for (const backend of backends) {
      const isLate = known && !this.#replicas.has(backend);
      const error = isLate ? 'joined the set during the read' : whyNoPeer(backend, backends);
      this.#replicas.set(backend, tally.addReplica(memberOf(backend, error)));
    }
    for (const backend of unreadOf(set, plan))
      tally.addReplica(memberOf(backend, whyUnidentified(backend).message));
  }

  /** Reads the `up` series that match from the wanted sets. Gives the plan, unless nothing was asked. */
  async #survey(
    matchers: readonly Matcher[],
    isWanted: (set: SetPlan) => boolean,
    onTarget: OnTarget,
  ): Promise<Plan | undefined> {
    const { startMs, endMs } = this.#range;
    const query = { range: { startMs: startMs - MARGIN_MS, endMs: endMs + MARGIN_MS }, matchers };
    // No peer can answer for a straggler here, and a slower disk falls further behind with each day.
    const days = Math.max(1, (endMs - startMs) / DAY_MS);
    const { straggler, read: readMs } = this.#request.config.timeouts;
    const stragglerMs = Math.max(straggler, Math.min(straggler * days, readMs / 2));
    const endsOf = ({ range }: SetPlan): RangeEnds =>
      new RangeEnds(range.startMs, range.endMs, this.#nowMs);
    const survey = new Survey(this.#request.samples, endsOf, onTarget);
    let used = undefined as Plan | undefined;
    const onPlan = (plan: Plan): void => {
      // Rulers scrape nothing.
      plan.sets = plan.sets.filter((set) => isWanted(set) && !isRulers(set, this.#request.fleet));
      for (const set of plan.sets) this.#addSet(set, plan);
      used = plan;
    };
    for await (const _ of fleetQuerier.select(query, this.#request, {
      merger: survey,
      onPlan,
      stragglerMs,
    }));
    for (const replica of used?.sets.flatMap(({ replicas }) => replicas) ?? []) {
      const tally = this.#replicas.get(replica.backend);
      if (tally && !survey.hasRead(replica)) tally.error ??= this.#whyUnread(replica.backend);
    }
    return used;
  }

  #whyUnread({ name, health }: Backend): string {
    const failure = this.#request.report.backends.find(
      (each) => each.backend === name && each.error,
    );
    return failure?.error ?? `is ejected: ${health.lastError?.message ?? 'its reads have failed'}`;
  }
}

function withoutUp(resolved: ResolvedQuery): ResolvedQuery {
  const matchers = resolved.query.matchers.filter((matcher) => matcher !== UP);
  return { ...resolved, query: { ...resolved.query, matchers } };
}

/** Why a backend's answer may be a peer's data, which would make that peer look safe to wipe. */
function whyNoPeer(backend: Backend, all: readonly Backend[]): string | undefined {
  const { fingerprint, remoteReads = [] } = backend.identity ?? {};
  const first = all.find(({ identity }) => fingerprint && identity?.fingerprint === fingerprint);
  if (first && first !== backend) return `seems to be the same server as ${first.name}`;
  if (remoteReads.length === 0) return undefined;
  // A reader that filters by its own replica label gets nothing from a peer that has another.
  const isListed = ({ client, labelsKey }: Backend): boolean =>
    remoteReads.some(
      ({ origin, filtersExternalLabels }) =>
        origin === client.target.origin &&
        (!filtersExternalLabels || labelsKey === backend.labelsKey),
    );
  const hasShownLabel = ({ labels }: Backend): boolean =>
    [...labels].some(
      ([name, value]) =>
        backend.labels.get(name) !== value && backend.storedValues(name).includes(value),
    );
  const source = all.find((peer) => peer !== backend && (isListed(peer) || hasShownLabel(peer)));
  return source && `its remote_read passes on the series of ${source.name}, which hides its own`;
}

function memberOf({ name, labels, setLabels }: Backend, error: string | undefined): Member {
  const own = [...labels].filter(([label]) => !setLabels.has(label));
  return { url: name, labels: Object.fromEntries(own), error };
}

/**
 * The backends that belong to a set, or may, and cannot be queried. One that has never answered may
 * belong to any set of its group, so it is listed with those that have the fewest replicas.
 */
function unreadOf(set: SetPlan, { sets, unidentified }: Plan): Backend[] {
  const strays = unidentified.filter(
    (backend) =>
      backend.group === set.group && !sets.some(({ absent }) => absent?.includes(backend)),
  );
  const sizes = sets.filter(({ group }) => group === set.group).map((each) => each.replicas.length);
  const hasVacancy = set.replicas.length < 2 || set.replicas.length === Math.min(...sizes);
  return [...(set.absent ?? []), ...(hasVacancy ? strays : [])];
}
