// Finds series, label names and label values for the JSON API. Planning and failover are the
// same as for remote read.
import { compareLabels, type Labels } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { isEmpty } from '../../model/time.ts';
import { callReplicas } from '../fanout/call-replicas.ts';
import type { Read } from '../read.ts';
import { askReplica } from './label-source.ts';

/** The memory charged for each byte of a label set, which is held encoded, decoded and as JSON. */
const BYTES_HELD_PER_BYTE = 6;

/** The label sets that match any of the queries, in order. It may stop once there are over `limit`. */
export async function findSeries(
  read: Read,
  queries: readonly Query[],
  limit: number,
): Promise<Labels[]> {
  const found: Labels[] = [];
  for (const query of queries) {
    const enough = found.length + limit;
    for await (const batch of read.series(query)) {
      for (const { labels } of batch) {
        read.lease.add(BYTES_HELD_PER_BYTE * labels.length);
        found.push(labels);
      }
      if (found.length > enough) break;
    }
  }
  return found
    .sort(compareLabels)
    .filter((labels, i) => i === 0 || compareLabels(found[i - 1], labels) !== 0);
}

/** The values of one label, or without a name all label names, in the order of their UTF-8 bytes. */
export async function findLabels(
  read: Read,
  queries: readonly Query[],
  name: string | undefined,
  warnings: Set<string>,
): Promise<string[]> {
  const found = new Set<string>();
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    const { resolved, sets } = await read.plan(query);
    const selective = resolved.query.matchers.length > 0;
    const answers = await callReplicas(read, sets, {
      send: async (replica, signal) => [
        ...(await askReplica(replica, { read, name, warnings, selective, signal })),
      ],
      isEmpty: (texts) => texts.length === 0,
    });
    for (const { value: texts } of answers) for (const text of texts) found.add(text);
  }
  return Array.from(found, (text) => Buffer.from(text))
    .sort(Buffer.compare)
    .map(String);
}
