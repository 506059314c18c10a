// Asks the replicas for items that remote read does not carry: metric metadata, exemplars, rules,
// alerts and targets.

import { z } from 'zod';
import { BackendError, StatusError } from '../../backend/errors.ts';
import { isMissingRoute } from '../../fleet/identity.ts';
import { messageOf } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import type { Matcher } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import { fleetQuerier } from '../compose.ts';
import { SetDownError } from '../fanout/failover.ts';
import { missSet } from '../fanout/fan-out.ts';
import { callRoute, isClosedRoute, isForeignAnswer } from '../metadata/backend-api.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import type { Answer } from '../querier.ts';
import type { RequestContext } from '../request.ts';

/** The memory of an item's edited copy, which shares its strings, and of its place in the merge. */
const COPY_BYTES = 256;
const ITEMS_BETWEEN_YIELDS = 200;

export interface ItemRoute<T> {
  readonly route: string;
  parameters?(replica: ReplicaPlan): URLSearchParams;
  /** Checks the reply's `data`, edits its labels, and leaves out what the client may not see. */
  parse(data: unknown, replica: ReplicaPlan): Promise<T>;
  isEmpty(value: T): boolean;
}

/** A query of this moment. Its plan leaves out the groups that hold only history. */
export function presentQuery(matchers: readonly Matcher[] = []): Query {
  const nowMs = Date.now();
  return { range: { startMs: nowMs, endMs: nowMs }, matchers };
}

/** Names the replica set that an answer is from. */
export function setOf({ backend }: ReplicaPlan): string {
  return JSON.stringify([backend.group, backend.setKey]);
}

/** The answers of the replicas that have the route, in the order of the plan. */
export async function askReplicas<T>(
  request: RequestContext,
  { route, parameters, parse, isEmpty }: ItemRoute<T>,
  query = presentQuery(),
): Promise<Answer<T>[]> {
  let sets: readonly SetPlan[] = [];
  const hidden = new Map<ReplicaPlan, string>();
  const answers = await fleetQuerier.ask<T | undefined>(query, request, {
    onPlan(plan) {
      sets = plan.sets;
    },
    async send(replica, signal) {
      const call = { request, signal, warnings: request.report.warnings };
      const search = parameters?.(replica) ?? new URLSearchParams();
      let data: unknown;
      try {
        ({ data } = await callRoute(replica, call, route, search));
      } catch (error) {
        // A store such as InfluxDB has no such items. A Prometheus has, even if a proxy hides them.
        const isStore = replica.backend.identity?.kind === 'other';
        if (isStore && (isMissingRoute(error) || isForeignAnswer(error))) return undefined;
        if (!isMissingRoute(error) && !isClosedRoute(error)) throw error;
        // Refused credentials fail the call, but may still do for reads.
        if (error instanceof StatusError && error.status === 401)
          throw new BackendError(error.fault, error.message, { blameless: true });
        hidden.set(
          replica,
          `${replica.backend.name} does not serve /api/v1/${route}: ${messageOf(error)}`,
        );
        return undefined;
      }
      return parse(data, replica);
    },
    isEmpty: (value) => value === undefined || isEmpty(value),
  });
  const given = answers.filter((answer): answer is Answer<T> => answer.value !== undefined);
  const answered = new Set(given.map(({ replica }) => replica));
  for (const set of sets) {
    if (!set.replicas.some((replica) => answered.has(replica))) reportHidden(request, set, hidden);
  }
  return given;
}

/** For a set without an answer. It is partial if all its replicas hide the route, and else lost. */
function reportHidden(
  request: RequestContext,
  set: SetPlan,
  hidden: ReadonlyMap<ReplicaPlan, string>,
): void {
  const causes = set.replicas.flatMap((replica) => hidden.get(replica) ?? []);
  if (causes.length === 0) return;
  if (causes.length === set.replicas.length)
    request.report.missing.set(set.group, `the group ${set.group} is incomplete: ${causes[0]}`);
  else {
    const absence = `${causes[0]}; its peers gave no answer`;
    missSet(request, set, new SetDownError({ ...set, absence }));
  }
}

/** A list whose items are checked later, one at a time. Go writes an empty list as null. */
export const looseList = z.custom<readonly unknown[] | null>(Array.isArray).nullish();

/** A reply of another shape fails its replica, like any other broken reply. */
export function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const field = shorten(result.error.issues[0].path.join('.'), 60);
  const where = field && `, at ${JSON.stringify(field)}`;
  throw new BackendError('format', `sent JSON that is not shaped like Prometheus's${where}`);
}

/** Checks and converts each item, and lets other reads run meanwhile. Undefined leaves one out. */
export async function convertEach<T, U>(
  request: RequestContext,
  list: unknown,
  schema: z.ZodType<T>,
  convert: (item: T) => U | undefined | Promise<U | undefined>,
): Promise<U[]> {
  const kept: U[] = [];
  for (const [i, item] of (checked(looseList, list) ?? []).entries()) {
    request.lease.add(COPY_BYTES);
    const converted = await convert(checked(schema, item));
    if (converted !== undefined) kept.push(converted);
    if ((i + 1) % ITEMS_BETWEEN_YIELDS > 0) continue;
    await yieldToScheduler();
    request.signal.throwIfAborted();
  }
  return kept;
}
