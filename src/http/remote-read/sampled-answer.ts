import type { ServerResponse } from 'node:http';
import type { Query } from '../../model/query.ts';
import type { Series } from '../../model/series.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { RequestContext } from '../../read/request.ts';
import { SeriesBlock } from '../../wasm/series-block.ts';
import { SAMPLES_HEADERS, SampledResponse } from '../../wire/sampled.ts';
import { ResponseWriter } from '../response-writer.ts';

/** Builds a SAMPLES answer and then sends it, so a failed read leaves the response untouched. */
export async function sendSamples(
  outgoing: ServerResponse,
  request: RequestContext,
  source: SeriesSource,
  queries: readonly Query[],
): Promise<void> {
  const response = new SampledResponse((bytes) => request.lease.add(bytes));
  const addSeries = ({ labels, chunks }: Series): void =>
    request.withSamples(chunks, (samples) => {
      request.report.hasHistograms ||= samples.histograms.length > 0;
      response.add(labels, samples);
    });
  for (const query of queries) {
    for await (const batch of source.select(query, request, { inBlocks: true })) {
      for (const item of batch) {
        if (item instanceof SeriesBlock) response.addBlock(item, addSeries);
        else addSeries(item);
      }
    }
    response.endResult();
  }
  const responseWriter = new ResponseWriter(outgoing, request, SAMPLES_HEADERS);
  try {
    await responseWriter.end(response.finish());
  } catch (error) {
    if (outgoing.headersSent) responseWriter.reset();
    throw error;
  }
}
