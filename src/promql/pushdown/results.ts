// Turns what Prometheus answers for a part into series, for the reader to combine.
import { z } from 'zod';
import type { ApiAnswer } from '../../backend/client/http-client.ts';
import { DEFAULT_ENCODE_OPTIONS, encodeChunks } from '../../chunk/encode.ts';
import { encodeLabels, type LabelMap, METRIC_NAME } from '../../model/labels.ts';
import type { Chunk, Series } from '../../model/series.ts';
import { labelsSchema } from '../../read/items/item-labels.ts';
import type { RequestContext } from '../../read/request.ts';
import { PART_LABEL } from './aggregations.ts';
import { NotPushedError } from './not-pushed.ts';
import type { Steps } from './split.ts';

const OBJECT_BYTES = 200;

type Point = readonly [seconds: number, value: string];

const dataSchema = z.object({
  resultType: z.literal('matrix'),
  result: z.array(
    z.object({
      metric: labelsSchema,
      // A schema for each point would cost more than the query.
      values: z.custom<readonly Point[]>(Array.isArray).optional(),
      histograms: z.unknown().optional(),
    }),
  ),
});

/** What one operator has given for one part. */
export interface Result {
  readonly steps: Steps;
  readonly groups: readonly { readonly labels: LabelMap; readonly points: readonly Point[] }[];
  readonly infos: readonly string[];
}

export function formOf(query: string, { startMs, stepMs, count }: Steps): Map<string, string> {
  const [start, end] = [startMs, startMs + (count - 1) * stepMs].map((ms) =>
    (ms / 1000).toFixed(3),
  );
  return new Map(Object.entries({ query, start, end, step: `${stepMs}ms` }));
}

/** `external` are the labels that the server's series lack, and that the results are to have. */
export function resultOf(
  { data, warnings, infos }: ApiAnswer,
  steps: Steps,
  external: LabelMap,
): Result {
  // A warning can mean that a group was dropped, as for a mix of floats and histograms.
  if (warnings.length > 0) throw new NotPushedError('warning');
  const groups = dataSchema.parse(data).result.map(({ metric, values = [], histograms }) => {
    if (histograms) throw new NotPushedError('histograms');
    if (PART_LABEL in metric || METRIC_NAME in metric) throw new NotPushedError('error');
    return { labels: new Map([...external, ...Object.entries(metric)]), points: values };
  });
  return { steps, groups, infos };
}

export function isInfinite({ groups }: Result): boolean {
  return groups.some(({ points }) => points.some(([, value]) => value.endsWith('Inf')));
}

/** A stale marker follows each stretch of points, or PromQL would carry the last into the next steps. */
export function seriesOf(
  { groups, steps }: Result,
  metric: string,
  part: number,
  { samples, lease }: RequestContext,
): Series[] {
  return groups.map(({ labels, points }) => {
    const chunks: Chunk[] = [];
    try {
      for (const [i, [seconds, text]] of points.entries()) {
        const timeMs = Math.round(seconds * 1000);
        const value = Number(text.replace('Inf', 'Infinity'));
        if (Number.isNaN(timeMs) || (Number.isNaN(value) && text !== 'NaN'))
          throw new NotPushedError('error');
        samples.push(timeMs, value);
        const nextMs = timeMs + steps.stepMs;
        if (Math.round(points[i + 1]?.[0] * 1000) !== nextMs) samples.pushStale(nextMs);
      }
      encodeChunks(samples, samples.allFrom(0), DEFAULT_ENCODE_OPTIONS, chunks);
    } finally {
      samples.clear();
    }
    const encoded = encodeLabels([...labels, [METRIC_NAME, metric], [PART_LABEL, String(part)]]);
    lease.add(
      chunks.reduce(
        (sum, { data }) => sum + OBJECT_BYTES + data.length,
        OBJECT_BYTES + encoded.length,
      ),
    );
    return { labels: encoded, chunks };
  });
}
