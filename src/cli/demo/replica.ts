import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { type Context, Hono } from 'hono';
import { DEFAULT_ENCODE_OPTIONS, encodeChunks } from '../../chunk/encode.ts';
import { READ_PATH } from '../../config/types.ts';
import { compareLabels, encodeLabels, type LabelMap } from '../../model/labels.ts';
import { type Matcher, matches } from '../../model/matchers.ts';
import { Samples } from '../../model/samples.ts';
import { parseSelector } from '../../model/selector.ts';
import type { Chunk } from '../../model/series.ts';
import type { TimeRange } from '../../model/time.ts';
import { writeFrames } from '../../wire/chunked.ts';
import { STREAMED_CONTENT_TYPE } from '../../wire/frames.ts';
import { Writer } from '../../wire/protobuf.ts';
import { decodeRequest } from '../../wire/request.ts';
import { uncompress } from '../../wire/snappy.ts';

const MINUTE_MS = 60_000;
export const INTERVAL_MS = 15_000;
const HISTORY_MS = 6 * 60 * MINUTE_MS;
/** The outages repeat, so the last hour has holes however long the demo runs. */
const CYCLE_MINUTES = 60;

interface DemoSeries {
  readonly labels: LabelMap;
  readonly valueAt: (seconds: number) => number;
  /** What a failed scrape stores. Unset: a stale marker, once. */
  readonly valueOnFailure?: number;
}

interface Schedule {
  readonly name: string;
  /** Where in the interval it scrapes. */
  readonly offsetMs: number;
  /** Minutes of the cycle in which it is down, and in which its scrapes fail. */
  readonly down: readonly [number, number];
  readonly failing: readonly [number, number];
}

export const SCHEDULES: readonly Schedule[] = [
  { name: 'a', offsetMs: 0, down: [9, 19], failing: [43, 47] },
  { name: 'b', offsetMs: 7000, down: [26, 34], failing: [51, 54] },
];

const SERIES: readonly DemoSeries[] = [1, 2, 3].flatMap((n) => {
  const labels = (name: string): LabelMap =>
    new Map([
      ['__name__', name],
      ['instance', `web-${n}`],
      ['job', 'web'],
    ]);
  return [
    { labels: labels('up'), valueAt: () => 1, valueOnFailure: 0 },
    {
      labels: labels('http_requests_total'),
      valueAt: (s) => Math.floor(20 * n * (s + 150 * Math.sin(s / 300 + n))) + 10_000,
    },
    {
      labels: labels('node_load1'),
      valueAt: (s) =>
        Math.round(100 * (n + 0.6 * Math.sin(s / 420 + n) + 0.15 * Math.sin(s / 50))) / 100,
    },
  ];
});

/** What one replica has scraped of one series within a range, in a history that ends now. */
function scrape(
  series: DemoSeries,
  schedule: Schedule,
  startedMs: number,
  range: TimeRange,
  into: Samples,
): void {
  const originMs = startedMs - HISTORY_MS;
  const within = (timeMs: number, [from, to]: readonly [number, number]): boolean => {
    const minute = ((timeMs - originMs) / MINUTE_MS) % CYCLE_MINUTES;
    return minute >= from && minute < to;
  };
  const first = Math.max(
    0,
    Math.ceil((range.startMs - originMs - schedule.offsetMs) / INTERVAL_MS),
  );
  const endMs = Math.min(range.endMs, Date.now());
  for (
    let timeMs = originMs + schedule.offsetMs + first * INTERVAL_MS;
    timeMs <= endMs;
    timeMs += INTERVAL_MS
  ) {
    if (within(timeMs, schedule.down)) continue;
    if (!within(timeMs, schedule.failing))
      into.push(timeMs, series.valueAt((timeMs - originMs) / 1000));
    else if (series.valueOnFailure !== undefined) into.push(timeMs, series.valueOnFailure);
    else if (!within(timeMs - INTERVAL_MS, schedule.failing)) into.pushStale(timeMs);
  }
}

function select(matchers: readonly Matcher[]): DemoSeries[] {
  return SERIES.filter(({ labels }) =>
    matchers.every((matcher) => matches(matcher, labels.get(matcher.name) ?? '')),
  ).sort((a, b) => compareLabels(encodeLabels(a.labels), encodeLabels(b.labels)));
}

/** Just enough of a Prometheus for the gateway to read, on a free loopback port. Returns its URL. */
export async function startReplica(schedule: Schedule, startedMs: number): Promise<string> {
  const external = new Map([
    ['cluster', 'demo'],
    ['replica', schedule.name],
  ]);
  const yaml = JSON.stringify({ global: { external_labels: Object.fromEntries(external) } });
  const success = (c: Context, data: unknown): Response => c.json({ status: 'success', data });
  const list = (c: Context, textsOf: (labels: LabelMap) => string | string[]): Response => {
    const series = (c.req.queries('match[]') ?? ['{}']).map(parseSelector).flatMap(select);
    return success(c, [...new Set(series.flatMap(({ labels }) => textsOf(labels)))].sort());
  };
  const app = new Hono()
    .get('/api/v1/status/config', (c) => success(c, { yaml }))
    .get('/api/v1/status/buildinfo', (c) => success(c, { version: 'demo' }))
    .get('/api/v1/metadata', (c) => success(c, {}))
    .get('/api/v1/labels', (c) => list(c, (labels) => [...labels.keys()]))
    .get('/api/v1/label/:name/values', (c) => list(c, (all) => all.get(c.req.param('name')) ?? []))
    .post(READ_PATH, async (c) => {
      const body = uncompress(new Uint8Array(await c.req.arrayBuffer()), () => {});
      const { queries } = decodeRequest(body, { queries: Infinity, matchers: Infinity });
      const writer = new Writer(65_536);
      const samples = new Samples();
      for (const [index, { matchers, range }] of queries.entries()) {
        for (const series of select(matchers)) {
          const chunks: Chunk[] = [];
          samples.clear();
          scrape(series, schedule, startedMs, range, samples);
          if (samples.length === 0) continue;
          encodeChunks(samples, samples.allFrom(0), DEFAULT_ENCODE_OPTIONS, chunks);
          const labels = encodeLabels([...series.labels, ...external]);
          writeFrames(writer, [{ labels, chunks }], index);
        }
      }
      return c.body(writer.take().slice(), 200, { 'content-type': STREAMED_CONTENT_TYPE });
    });
  const server = createServer(getRequestListener(app.fetch)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
