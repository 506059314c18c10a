// Asks one replica's JSON API for what its backend queries select.

import type { ApiAnswer } from '../../backend/client/http-client.ts';
import { BackendError, StatusError } from '../../backend/errors.ts';
import { isMissingRoute } from '../../fleet/identity.ts';
import type { LabelMap, Labels } from '../../model/labels.ts';
import { formatSelector, type Matcher } from '../../model/matchers.ts';
import type { SeriesStream } from '../../model/series.ts';
import { PARTIAL_HEADER } from '../../wire/frames.ts';
import { NANOSECOND_RANGE, nonEmpty } from '../plan/backend-queries.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import { isInScope } from '../plan/resolved-query.ts';
import { replica } from '../replica.ts';
import type { RequestContext } from '../request.ts';

export const TRUNCATED = 'results truncated due to limit';
/** Each external label that is matched on doubles the selectors of a call. */
const MAX_MATCHED_LABELS = 4;

export type Selectors = readonly (readonly Matcher[])[];

export interface ApiCall {
  readonly request: RequestContext;
  readonly signal: AbortSignal;
  readonly warnings: Set<string>;
  /** The reply is not worth compressing. */
  readonly isShort?: boolean;
}

export interface LimitedCall extends ApiCall {
  /** The client wants no more items than this. One more shows that the list was cut. */
  readonly limit: number;
}

/**
 * Selectors for exactly the series that the read would show, or undefined if that takes too many.
 * A read checks external labels on each series, which a list of names or values does not allow. So
 * with the external label dc="eu", `up{dc="eu"}` becomes `up{dc=""}` and `up{dc=~"eu", dc!=""}`.
 */
export function selectorsOf({ queries }: ReplicaPlan): Selectors | undefined {
  const unsent = queries[0].rules.filter((rule) => rule.isMatchedOnSeries);
  if (unsent.length > MAX_MATCHED_LABELS) return undefined;
  let selectors = queries.map(({ query }) => query.matchers);
  for (const rule of unsent) selectors = selectors.flatMap((matchers) => rule.split(matchers));
  return selectors;
}

/** Gives undefined where the API cannot answer, and the series themselves must be read. */
export async function tryApi<T>(
  { backend }: ReplicaPlan,
  ask: () => Promise<T>,
): Promise<T | undefined> {
  const stored = backend.identity?.stored;
  const hasAnswered = stored?.names !== undefined;
  // With `discover_labels: false` nothing has tried the API, so only a call can tell.
  if (stored && !hasAnswered && backend.client.target.discoverLabels) return undefined;
  try {
    return await ask();
  } catch (error) {
    // A selector may be too long for a URL, and Prometheus 2 cannot parse a quoted name.
    if (isMissingRoute(error) || (error instanceof StatusError && error.blameless))
      return undefined;
    if (isClosedRoute(error) || (!hasAnswered && isForeignAnswer(error))) return undefined;
    throw error;
  }
}

/** A proxy may let only some routes pass. */
export function isClosedRoute(error: unknown): boolean {
  return error instanceof StatusError && (error.status < 400 || [401, 403].includes(error.status));
}

/** A server without the API may answer every path with a page. */
export function isForeignAnswer(error: unknown): boolean {
  return error instanceof BackendError && error.fault === 'format';
}

export function callApi(
  replica: ReplicaPlan,
  call: LimitedCall,
  route: string,
  selectors: Selectors,
  limit = Infinity,
): Promise<ApiAnswer> {
  const search = rangeParameters(replica);
  for (const matchers of selectors) search.append('match[]', formatSelector(nonEmpty(matchers)));
  if (Number.isSafeInteger(limit)) search.set('limit', String(limit));
  return callRoute(replica, call, route, search);
}

/** `start` and `end`, for the part of the read's range that the replica's group covers. */
export function rangeParameters({ queries: [{ query }] }: ReplicaPlan): URLSearchParams {
  const search = new URLSearchParams();
  const { startMs, endMs } = query.range;
  if (startMs > NANOSECOND_RANGE.startMs) search.set('start', String(startMs / 1000));
  if (endMs < NANOSECOND_RANGE.endMs) search.set('end', String(endMs / 1000));
  return search;
}

/** Calls one route, charges the reply to the read as it arrives, and passes its warnings on. */
export async function callRoute(
  { backend, queries: [{ dedup }] }: ReplicaPlan,
  { request, signal, warnings, isShort }: ApiCall,
  route: string,
  search: URLSearchParams,
): Promise<ApiAnswer> {
  if (!dedup && backend.isGateway) search.set('dedup', 'false');
  let heldBytes = 0;
  const charge = (bytes: number): void => {
    request.lease.add(bytes);
    heldBytes += bytes;
  };
  const options = {
    signal,
    timeoutMs: request.config.timeouts.read,
    headers: request.headers,
    charge,
    isShort,
  };
  const answer = await backend.client.api(`${route}?${search}`, options).catch((error) => {
    request.lease.add(-heldBytes);
    throw error;
  });
  const lacking = answer.headers[PARTIAL_HEADER];
  if (lacking) request.report.backendPartial(backend.group, backend.name, String(lacking));
  // A Prometheus warns that its own remote_read has no label API, which is no news.
  if (backend.identity?.kind === 'prometheus') return answer;
  for (const each of answer.warnings)
    warnings.add(each === TRUNCATED ? each : `${backend.name}: ${each}`);
  return answer;
}

/** Labels from a replica's JSON API, with external labels in and replica labels out. */
export function outputLabels(
  stored: Readonly<Record<string, string>>,
  { queries: [{ rules }] }: ReplicaPlan,
): LabelMap {
  const labels = new Map(Object.entries(stored));
  for (const rule of rules) {
    const value = rule.outputValue(labels.get(rule.name) ?? '');
    if (value === '') labels.delete(rule.name);
    else labels.set(rule.name, value);
  }
  return labels;
}

export function isLabelObject(value: unknown): value is Record<string, string> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return Object.values(value).every((each) => typeof each === 'string');
}

/** The replica's series that the client may see, for where a remote read stands in for the API. */
export function seriesOf(plan: ReplicaPlan, { request, signal }: ApiCall): SeriesStream {
  const filter = (labels: Labels): boolean => isInScope(labels, request.scope);
  return replica.select(plan, request, { signal, filter });
}
