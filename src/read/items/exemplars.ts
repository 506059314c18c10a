import { z } from 'zod';
import { compareText, HOP_LABEL, isPlainName } from '../../model/labels.ts';
import { formatSelector, type Matcher } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { rangeParameters } from '../metadata/backend-api.ts';
import { nonEmpty } from '../plan/backend-queries.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';
import { askReplicas, convertEach, looseList } from './ask-replicas.ts';
import { findCopies, groupBy } from './copies.ts';
import {
  type LabelObject,
  labelOf,
  labelsSchema,
  matchesAll,
  shownLabels,
  sortedLabels,
} from './item-labels.ts';

/** A longer pattern could make a URL that a proxy refuses. */
const MAX_SENT_VALUE_LENGTH = 1024;

const exemplarSchema = z.looseObject({
  labels: labelsSchema,
  value: z.string(),
  timestamp: z.number(),
});
const seriesSchema = z.object({ seriesLabels: labelsSchema, exemplars: looseList });

type Exemplar = z.infer<typeof exemplarSchema>;

interface ExemplarSeries {
  readonly seriesLabels: LabelObject;
  readonly exemplars: Exemplar[];
}

/** The exemplars of the series that match any of the queries. */
export async function findExemplars(
  request: RequestContext,
  queries: readonly Query[],
): Promise<ExemplarSeries[]> {
  const found = new Map<string, ExemplarSeries>();
  for (const query of queries) {
    const answers = await askReplicas<ExemplarSeries[]>(
      request,
      {
        route: 'query_exemplars',
        parameters,
        parse: (data, replica) => parseSeries(request, data, replica),
        isEmpty: (series) => series.length === 0,
      },
      query,
    );
    const all = answers.flatMap(({ value }) => value);
    for (const [key, copies] of groupBy(all, (each) => JSON.stringify(each.seriesLabels)))
      found.set(key, mergeSeries(copies));
    request.report.stats.series = found.size;
    request.checkSize();
  }
  return [...found].sort(([a], [b]) => compareText(a, b)).map(([, series]) => series);
}

/** The others are checked here. Prometheus 2 cannot parse a quoted name. */
function isSent({ name, value }: Matcher): boolean {
  return isPlainName(name) && value.length <= MAX_SENT_VALUE_LENGTH;
}

function parameters(replica: ReplicaPlan): URLSearchParams {
  const selectors = replica.queries.map(({ query }) =>
    nonEmpty(query.matchers.filter((each) => each.name !== HOP_LABEL && isSent(each))),
  );
  const search = rangeParameters(replica);
  search.set('query', selectors.map(formatSelector).join(' or '));
  return search;
}

function parseSeries(
  request: RequestContext,
  data: unknown,
  replica: ReplicaPlan,
): Promise<ExemplarSeries[]> {
  const [{ query, rules }] = replica.queries;
  const external = rules.filter((rule) => rule.keepsExternal);
  const unsent = query.matchers.filter(
    (matcher) => !isSent(matcher) && !external.some(({ name }) => name === matcher.name),
  );
  return convertEach(request, data, seriesSchema, async (series) => {
    const seriesLabels = shownLabels(request, series.seriesLabels, replica);
    const isWanted =
      external.every((rule) => rule.accepts(labelOf(seriesLabels, rule.name))) &&
      matchesAll(series.seriesLabels, unsent) &&
      matchesAll(seriesLabels, request.scope.matchers);
    if (!isWanted) return undefined;
    const exemplars = await convertEach(request, series.exemplars, exemplarSchema, (exemplar) => ({
      ...exemplar,
      labels: sortedLabels(Object.entries(exemplar.labels)),
    }));
    return { seriesLabels, exemplars };
  });
}

/** An exemplar that is exposed without a time gets that of the scrape, which differs by replica. */
function mergeSeries(copies: readonly ExemplarSeries[]): ExemplarSeries {
  const exemplars = findCopies(
    copies.map((copy) => copy.exemplars),
    ({ labels, value, timestamp }) => [labels, value, timestamp],
    ({ labels, value }) => [labels, value],
  ).map(([first]) => first);
  exemplars.sort((a, b) => a.timestamp - b.timestamp);
  return { seriesLabels: copies[0].seriesLabels, exemplars };
}
