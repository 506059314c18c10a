import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { DEFAULT_ENCODE_OPTIONS, encodeChunks } from '../../chunk/encode.ts';
import { READ_PATH } from '../../config/types.ts';
import { compareLabels, encodeLabels } from '../../model/labels.ts';
import { type Matcher, matches } from '../../model/matchers.ts';
import { Samples } from '../../model/samples.ts';
import { parseSelector } from '../../model/selector.ts';
import type { Chunk } from '../../model/series.ts';
import { writeFrames } from '../../wire/chunked.ts';
import { STREAMED_CONTENT_TYPE } from '../../wire/frames.ts';
import { Writer } from '../../wire/protobuf.ts';
import { decodeRequest } from '../../wire/request.ts';
import { uncompress } from '../../wire/snappy.ts';
import { type DemoSeries, type ReplicaStory, SERIES, scrape } from './history.ts';

function select(matchers: readonly Matcher[]): DemoSeries[] {
  return SERIES.filter(({ labels }) =>
    matchers.every((matcher) => matches(matcher, labels.get(matcher.name) ?? '')),
  ).sort((a, b) => compareLabels(encodeLabels(a.labels), encodeLabels(b.labels)));
}

function selectAny(selectors: readonly string[] = ['{}']): DemoSeries[] {
  return selectors.flatMap((selector) => select(parseSelector(selector)));
}

/** Just enough of a Prometheus for the gateway to read, on a free loopback port. */
export async function startReplica(
  story: ReplicaStory,
  startedMs: number,
): Promise<{ url: string; server: Server }> {
  const external = new Map([
    ['cluster', 'demo'],
    ['replica', story.name],
  ]);
  const success = (data: unknown): object => ({ status: 'success', data });
  const distinct = (texts: string[]): string[] => [...new Set(texts)].sort();
  const app = new Hono()
    .get('/api/v1/status/config', (c) =>
      c.json(
        success({
          yaml: JSON.stringify({ global: { external_labels: Object.fromEntries(external) } }),
        }),
      ),
    )
    .get('/api/v1/status/buildinfo', (c) => c.json(success({ version: 'demo' })))
    .get('/api/v1/labels', (c) =>
      c.json(
        success(
          distinct(selectAny(c.req.queries('match[]')).flatMap(({ labels }) => [...labels.keys()])),
        ),
      ),
    )
    .get('/api/v1/label/:name/values', (c) =>
      c.json(
        success(
          distinct(
            selectAny(c.req.queries('match[]')).flatMap(
              ({ labels }) => labels.get(c.req.param('name')) ?? [],
            ),
          ),
        ),
      ),
    )
    .post(READ_PATH, async (c) => {
      const body = uncompress(new Uint8Array(await c.req.arrayBuffer()), () => {});
      const { queries } = decodeRequest(body, { queries: Infinity, matchers: Infinity });
      const writer = new Writer(65_536);
      const samples = new Samples();
      for (const [index, { matchers, range }] of queries.entries()) {
        for (const series of select(matchers)) {
          const chunks: Chunk[] = [];
          samples.clear();
          scrape(series, story, startedMs, range, samples);
          if (samples.length === 0) continue;
          encodeChunks(
            samples,
            samples.inOrder(0, range.startMs, range.endMs),
            DEFAULT_ENCODE_OPTIONS,
            chunks,
          );
          writeFrames(
            writer,
            [{ labels: encodeLabels([...series.labels, ...external]), chunks }],
            index,
          );
        }
      }
      return c.body(writer.take().slice(), 200, { 'content-type': STREAMED_CONTENT_TYPE });
    });
  const server = createServer(getRequestListener(app.fetch)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, server };
}
