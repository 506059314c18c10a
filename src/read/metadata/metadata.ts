// Finds series, label names and label values for the JSON API. Planning and failover are the
// same as for remote read.
import { compareLabels, type Labels } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { isEmpty } from '../../model/time.ts';
import { callReplicas } from '../fanout/call-replicas.ts';
import { isEcho } from '../plan/resolved-query.ts';
import type { Read } from '../read.ts';
import { fetchLabels } from './label-source.ts';
import { BYTES_HELD_PER_BYTE, firstSeriesOf } from './series-source.ts';

/** The label sets that match any of the queries, in order. It may stop once there are over `limit`. */
export async function findSeries(
  read: Read,
  queries: readonly Query[],
  limit: number,
  warnings: Set<string>,
): Promise<Labels[]> {
  const lists: Labels[][] = [];
  const isLimited = limit <= read.config.limits.series && limit < Infinity;
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    lists.push(
      await (isLimited ? firstSeries(read, query, limit, warnings) : allSeries(read, query)),
    );
  }
  const found = lists.flat().sort(compareLabels);
  const distinct = found.filter(
    (labels, i) => i === 0 || compareLabels(found[i - 1], labels) !== 0,
  );
  if (isLimited) read.report.stats.series = Math.min(distinct.length, limit);
  return distinct;
}

/** Passes the limit on to each replica, which remote read has no field for. */
async function firstSeries(
  read: Read,
  query: Query,
  limit: number,
  warnings: Set<string>,
): Promise<Labels[]> {
  const { sets } = await read.plan(query);
  if (sets.some(({ replicas }) => replicas.some(({ backend }) => isEcho(query, backend))))
    return [];
  const answers = await callReplicas(read, sets, {
    send: (replica, signal) => firstSeriesOf(replica, { read, limit, warnings, signal }),
    isEmpty: (series) => series.length === 0,
  });
  return answers.flatMap(({ value }) => value);
}

async function allSeries(read: Read, query: Query): Promise<Labels[]> {
  const found: Labels[] = [];
  for await (const batch of read.series(query)) {
    for (const { labels } of batch) {
      read.lease.add(BYTES_HELD_PER_BYTE * labels.length);
      found.push(labels);
    }
  }
  return found;
}

/** The values of one label, or without a name all label names, in the order of their UTF-8 bytes. */
export async function findLabels(
  read: Read,
  queries: readonly Query[],
  name: string | undefined,
  limit: number,
  warnings: Set<string>,
): Promise<string[]> {
  const found = new Set<string>();
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    const { resolved, sets } = await read.plan(query);
    const selective = resolved.query.matchers.length > 0;
    const answers = await callReplicas(read, sets, {
      send: async (replica, signal) => [
        ...(await fetchLabels(replica, { read, name, limit, warnings, selective, signal })),
      ],
      isEmpty: (texts) => texts.length === 0,
    });
    for (const { value: texts } of answers) for (const text of texts) found.add(text);
  }
  return Array.from(found, (text) => Buffer.from(text))
    .sort(Buffer.compare)
    .map(String);
}
