// Which look-ups of `up` one replica set gets, and what they found.
import { asBackendError } from '../../backend/errors.ts';
import { readToEnd } from '../../backend/stream/read-to-end.ts';
import type { StringMap, Timeouts } from '../../config/types.ts';
import { type Evidence, type ScrapeTarget, UP, UP_MARGIN_MS } from '../../dedup/evidence.ts';
import type { Backend } from '../../fleet/backend.ts';
import type { Environment } from '../../fleet/environment.ts';
import { HOP_LABEL } from '../../fleet/fleet.ts';
import { labelValue, METRIC_NAME } from '../../model/labels.ts';
import type { Matcher } from '../../model/matchers.ts';
import type { Series } from '../../model/series.ts';
import { ALL_TIME, intersect } from '../../model/time.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { LookupOutcome } from '../../telemetry/outcomes.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import { backendQueriesFor } from '../plan/backend-queries.ts';
import type { ResolvedQuery } from '../plan/resolved-query.ts';

const MAX_LOOKUPS_PER_SET = 24;
/** What the objects around one series of `up` take. */
const SERIES_OVERHEAD_BYTES = 512;
/** Look-ups widen as they add up: the first ask for one target, the next for a job, and then for all. */
const BY_JOB_AFTER = 2;
const FOR_ALL_AFTER = 6;
/** After this many that were too large, only single targets are asked for. */
const MAX_TOO_LARGE = 2;
/** The share of `timeouts.read` that all the look-ups of a read may take. */
const TIME_SHARE = 0.25;

/** One target, a whole job, or every target. */
type Selection = Partial<ScrapeTarget>;

interface Lookup {
  readonly selection: Selection;
  readonly outcome: LookupOutcome;
  /** By replica, and then by `keyOf` the target. Empty unless it succeeded. */
  readonly found: Map<Backend, Map<string, Series[]>>;
}

function keyOf({ job, instance }: Selection): string {
  return JSON.stringify([job, instance]);
}

/** What is left for look-ups in one read, over all its queries. */
export class LookupAllowance {
  leftMs: number;
  readonly made = new Map<string, number>();

  constructor(timeouts: Timeouts) {
    this.leftMs = TIME_SHARE * timeouts.read;
  }
}

export interface LookupContext {
  readonly resolved: ResolvedQuery;
  readonly env: Environment;
  readonly allowance: LookupAllowance;
  readonly headers: StringMap;
  readonly open: () => { lease: Lease; signal: AbortSignal };
}

export class SetLookups {
  readonly #replicas: readonly ReplicaStreams[];
  readonly #context: LookupContext;
  readonly #lookups: Lookup[] = [];
  #wasRefused = false;

  constructor(replicas: readonly ReplicaStreams[], context: LookupContext) {
    this.#replicas = replicas;
    this.#context = context;
  }

  readonly find: Evidence = (target) => {
    const lookup = this.#lookups.find(
      ({ outcome, selection: { job = target.job, instance = target.instance } }) =>
        outcome === 'success' && job === target.job && instance === target.instance,
    );
    if (!lookup) return this.#nextSelection(target) ? 'unread' : 'unavailable';
    const key = keyOf(target);
    return this.#replicas.map(({ backend }) => lookup.found.get(backend)?.get(key) ?? []);
  };

  /** Makes the look-up that `find` called for. It never rejects. */
  async lookUp(target: ScrapeTarget): Promise<void> {
    const { allowance, env, open } = this.#context;
    const { name } = this.#replicas[0].set;
    const selection = this.#nextSelection(target) ?? target;
    allowance.made.set(name, (allowance.made.get(name) ?? 0) + 1);
    const { lease, signal } = open();
    const [startedMs, bytesBefore] = [performance.now(), lease.bytes];
    const found: Lookup['found'] = new Map();
    const results = await Promise.allSettled(
      this.#replicas.map(async (replica) =>
        found.set(replica.backend, await this.#read(replica, selection, lease, signal)),
      ),
    );
    allowance.leftMs -= performance.now() - startedMs;
    const errors = results.flatMap((result) =>
      result.status === 'rejected' ? [asBackendError(result.reason)] : [],
    );
    let outcome: LookupOutcome = 'success';
    if (errors.length > 0) {
      outcome = errors.every(({ fault }) => fault === 'limit') ? 'limited' : 'failed';
      found.clear();
      lease.add(bytesBefore - lease.bytes);
      env.log.debug({ set: name, error: errors[0].message }, 'look-up of up failed');
    }
    env.metrics.upLookedUp(outcome);
    this.#lookups.push({ selection, outcome, found });
  }

  /** The widest selection that is due and has not been tried. Nothing once look-ups have to stop. */
  #nextSelection(target: ScrapeTarget): Selection | undefined {
    const { allowance, env } = this.#context;
    const lookups = this.#lookups;
    if (lookups.some(({ outcome }) => outcome === 'failed')) return undefined;
    const made = allowance.made.get(this.#replicas[0].set.name) ?? 0;
    if (made >= MAX_LOOKUPS_PER_SET || allowance.leftMs <= 0) {
      if (!this.#wasRefused) env.metrics.upLookedUp('limited');
      this.#wasRefused = true;
      return undefined;
    }
    const mayWiden = lookups.filter(({ outcome }) => outcome === 'limited').length < MAX_TOO_LARGE;
    return [
      ...(mayWiden && made >= FOR_ALL_AFTER ? [{}] : []),
      ...(mayWiden && made >= BY_JOB_AFTER ? [{ job: target.job }] : []),
      target,
    ].find((selection) => !lookups.some((each) => keyOf(each.selection) === keyOf(selection)));
  }

  async #read(
    { backend, set: { range } }: ReplicaStreams,
    selection: Selection,
    lease: Lease,
    signal: AbortSignal,
  ): Promise<Map<string, Series[]>> {
    const { resolved, env, allowance, headers } = this.#context;
    const matchers: Matcher[] = [
      ...Object.entries({ [METRIC_NAME]: UP, ...selection }).map(
        ([name, value]): Matcher => ({ name, op: '=', value }),
      ),
      // No target that the query rules out can be needed.
      ...resolved.query.matchers.filter(
        ({ name }) => ['job', 'instance', HOP_LABEL].includes(name) && !(name in selection),
      ),
    ];
    const wider = intersect(ALL_TIME, {
      startMs: range.startMs - UP_MARGIN_MS,
      endMs: range.endMs + UP_MARGIN_MS,
    });
    const query = { range: wider, matchers };
    const timeoutMs = Math.min(env.config.timeouts.straggler, allowance.leftMs);
    const found = new Map<string, Series[]>();
    for (const backendQuery of backendQueriesFor(
      backend,
      { ...resolved, query, stripped: [] },
      wider,
    )) {
      await readToEnd(
        backend,
        backendQuery,
        { lease, headers, signal, timeoutMs },
        ({ labels, chunks }) => {
          const chunkBytes = chunks.reduce((sum, { start, end }) => sum + end - start, 0);
          lease.add(chunkBytes + 2 * labels.length + SERIES_OVERHEAD_BYTES);
          const key = keyOf({
            job: labelValue(labels, 'job'),
            instance: labelValue(labels, 'instance'),
          });
          const others = found.get(key);
          if (others) others.push({ labels, chunks });
          else found.set(key, [{ labels, chunks }]);
        },
      );
    }
    return found;
  }
}
