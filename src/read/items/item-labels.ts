import { z } from 'zod';
import { compareText, METRIC_NAME } from '../../model/labels.ts';
import { type Matcher, matches } from '../../model/matchers.ts';
import { isLabelObject, outputLabels } from '../metadata/backend-api.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';

const LABEL_BYTES = 24;

/** Labels as the JSON API writes them. */
export type LabelObject = Readonly<Record<string, string>>;

export const labelsSchema = z.custom<LabelObject>(isLabelObject);

/** Labels in the order of their names, so that equal sets give equal JSON. */
export function sortedLabels(labels: Iterable<readonly [string, string]>): LabelObject {
  return Object.fromEntries([...labels].sort(([a], [b]) => compareText(a, b)));
}

/** An item's labels as they go out. */
export function shownLabels(
  request: RequestContext,
  stored: LabelObject | null | undefined,
  replica: ReplicaPlan,
): LabelObject {
  const labels = outputLabels(stored ?? {}, replica);
  // They are held beside the stored ones, and as text in the keys that copies are found by.
  let bytes = 0;
  for (const [name, value] of labels) bytes += LABEL_BYTES + name.length + value.length;
  request.lease.add(bytes);
  return sortedLabels(labels);
}

export function labelOf(labels: LabelObject, name: string): string {
  return Object.hasOwn(labels, name) ? labels[name] : '';
}

export function matchesAll(labels: LabelObject, matchers: readonly Matcher[]): boolean {
  return matchers.every((matcher) => matches(matcher, labelOf(labels, matcher.name)));
}

export function isBoundByMatchers(request: RequestContext): boolean {
  return request.scope.matchers.length > 0;
}

/** Whether the client may read the series of this metric that has these labels. */
export function maySeeSeries(
  request: RequestContext,
  metric: string,
  labels: LabelObject,
): boolean {
  return matchesAll({ ...labels, [METRIC_NAME]: metric }, request.scope.matchers);
}
