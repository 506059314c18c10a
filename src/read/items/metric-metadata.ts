import { z } from 'zod';
import { compareText, METRIC_NAME } from '../../model/labels.ts';
import { LABELS_ONLY } from '../../model/query.ts';
import { findLabels } from '../metadata/labels.ts';
import type { RequestContext } from '../request.ts';
import { askReplicas, checked, convertEach } from './ask-replicas.ts';
import { groupBy } from './copies.ts';
import { isBoundByMatchers } from './item-labels.ts';

/** PromQL's default lookback, within which a series counts as present. */
const LOOKBACK_MS = 300_000;
/** What the name of a series may add to that of its metric family. */
const SUFFIX = /_(?:total|bucket|sum|count|created|info|gsum|gcount)$/;

const entrySchema = z.object({
  type: z.string(),
  help: z.string().default(''),
  unit: z.string().default(''),
});
const familySchema = z.tuple([z.string(), z.array(entrySchema)]);
const replySchema = z.custom<object>((data) => typeof data === 'object').nullish();

type Entry = z.infer<typeof entrySchema>;
type Family = z.infer<typeof familySchema>;

export interface MetadataFilter {
  readonly metric?: string;
  readonly limit: number;
  readonly limitPerMetric: number;
}

/** Each metric family's distinct entries. Limits are not passed on: each backend would cut at random. */
export async function findMetricMetadata(
  request: RequestContext,
  { metric, limit, limitPerMetric }: MetadataFilter,
): Promise<Record<string, Entry[]>> {
  const answers = await askReplicas<Family[]>(request, {
    route: 'metadata',
    parameters: () => new URLSearchParams(metric ? { metric } : {}),
    parse: (data) =>
      convertEach(
        request,
        Object.entries(checked(replySchema, data) ?? {}),
        familySchema,
        (family) => (!metric || family[0] === metric ? family : undefined),
      ),
    isEmpty: (families) => families.length === 0,
  });
  const byName = groupBy(
    answers.flatMap(({ value }) => value),
    ([name]) => name,
  );
  const visible = isBoundByMatchers(request) ? await visibleFamilies(request) : undefined;
  const names = [...byName.keys()].filter((name) => visible?.has(name) ?? true).sort(compareText);
  return Object.fromEntries(
    names.slice(0, limit).map((name) => {
      const entries = distinct(byName.get(name)?.flatMap(([, each]) => each) ?? []);
      return [name, (visible ? withoutForeignHelp(entries) : entries).slice(0, limitPerMetric)];
    }),
  );
}

/** Sorted, because Prometheus lists them in another order each time. */
function distinct(entries: readonly Entry[]): Entry[] {
  const byText = new Map(entries.map((entry) => [JSON.stringify(entry), entry]));
  return [...byText].sort(([a], [b]) => compareText(a, b)).map(([, entry]) => entry);
}

/** Metadata has no labels, so a client that is bound by matchers gets that of its present series. */
async function visibleFamilies(request: RequestContext): Promise<Set<string>> {
  const nowMs = Date.now();
  const range = { startMs: nowMs - LOOKBACK_MS, endMs: nowMs };
  const query = { range, matchers: [], hints: LABELS_ONLY };
  const names = await findLabels(request, [query], METRIC_NAME, Infinity, request.report.warnings);
  return new Set(names.flatMap((name) => [name, name.replace(SUFFIX, '')]));
}

/** Where targets describe a metric differently, nothing says which text is the client's. */
function withoutForeignHelp(entries: Entry[]): Entry[] {
  return entries.length > 1 ? distinct(entries.map((entry) => ({ ...entry, help: '' }))) : entries;
}
